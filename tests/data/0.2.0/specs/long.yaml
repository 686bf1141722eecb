sde:
  dX: (0.3 - X) dt + (0.5 + 0.2*X) dW
  domain: [0, inf]
  boundaries: {lower: absorbing}
X0: 0.4
seed: 7
generator: xoshiro
studies:
  statistics: {dt: 1e-6, samples: 100, times: 0.5, schemes: abem, step_check: false}
  convergence:
    dt: [0.5, 0.1]
    reference: {dt: 1e-6}
    samples: 80
    schemes: [abem, abep, sem]
