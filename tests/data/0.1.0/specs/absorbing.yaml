sde:
  drift: v
  diffusion: 1
  domain: [0, top]
  boundaries: {lower: absorbing, upper: absorbing}
parameters: {v: 1, top: 0.8}
x0: 0.2
T: 0.5
dt: 0.01
samples: 3000
studies:
  paths: {samples: 3, schemes: [em, abep], save_every: 5}
  boundary: {schemes: [em, abem]}
  statistics: {times: 0.1, schemes: [em, abem, abep, fte], first_passage: top / 2}
  default: {study: statistics, sde: cev, x0: 0.2, T: 1, dt: 0.002, times: 0.5, samples: 1000}
