sde: allen-cahn
lambda: [0.5, 1]
x0: {uniform: [-0.5, 0.5]}
seed: 11
dt: 0.05
samples: 200
studies:
  paths: {samples: 2, lambda: 1, regulators: true, save_every: 5, schemes: [em, sem, te, abem, abep, pem, abrem, abmil, fte]}
  picked: {study: paths, lambda: 1, x0: 0.9, path: leaving}
  boundary:
    schemes: [em, sem, te, abem, abep, pem, abrem, abmil, fte]
    published: {samples: 100, counts: [{lambda: 1, em: 97}], check_samples: 1000}
  convergence: {dt: [0.05, 0.025, 0.0125], p: [1, 2], schemes: [abem, abep, abmil]}
  weak: {study: convergence, dt: [0.1, 0.05], observable: x^2, reference: {scheme: abmil, dt: 0.001, d: 2}}
  barrier: {x0: 0, d: [0.75, 1, 1.5]}
  pathwise: {dt: [0.1, 0.01], samples: 12, epsilon: 0.2}
  statistics: {lambda: 1, samples: 2500, times: 0.5, quantiles: 0.99, schemes: [abem, abmil], first_passage: 0.6, observables: {square: x^2}}
  precision: {dt: [0.1, 0.05], norm: final, target: 0.1}
