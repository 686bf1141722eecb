sde: cir
sigma: [0.3, 0.6]
dt: 0.004
samples: 1000
seed: 18446744073709551615
studies:
  statistics: {times: 0.5, observables: {caplet: "max(x - 0.1, 0)"}}
  boundary: {schemes: [em, fte, pem]}
