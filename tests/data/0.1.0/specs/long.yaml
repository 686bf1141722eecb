sde: allen-cahn
lambda: 0.8
x0: {uniform: [-0.5, 0.5]}
seed: 5
schemes: abem
studies:
  statistics: {dt: 1e-4, samples: 2300, times: 0.5, first_passage: 0.5, observables: {square: x^2}}
  absorbed: {study: statistics, sde: cev, x0: 0.1, schemes: fte, dt: 1e-5, samples: 100, times: 0.5}
  convergence: {dt: [0.1, 0.01], reference: {dt: 1e-5}, samples: 100, schemes: [abem, abep]}
