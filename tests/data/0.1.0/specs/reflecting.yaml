sde:
  drift: 0.3 - x
  diffusion: 0.8
  domain: [0, 1]
  boundaries: {lower: reflecting, upper: reflecting}
x0: uniform
dt: 0.02
samples: 500
studies:
  paths: {samples: 1, schemes: [abep, abem, abrem], regulators: true}
  statistics: {save_every: 25, first_passage: [0, 0.5], schemes: [abep, abrem]}
  recommended: {study: statistics, times: 0.5}
  convergence: {dt: [0.1, 0.05], schemes: [abem, abep], reference: {scheme: abep, dt: 0.002}}
