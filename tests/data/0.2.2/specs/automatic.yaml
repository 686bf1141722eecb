sde:
  dN: r*N*(1 - N/K) dt + sigma*N dW
  domain: [0, inf]
parameters: {r: 2, K: 50, sigma: 0.4}
N0: 5
T: 2
seed: 14
studies:
  statistics: {samples: 40000, times: 1, first_passage: 40, observables: {crowded: N > K}}
