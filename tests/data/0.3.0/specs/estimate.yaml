sde:
  dS: 0.05*S dt + 0.2*S dW
  domain: [0, inf]
parameters: {K: 110}
S0: 100
times: [0.5]
seed: 30
studies:
  estimate:
    observables: {call: "max(S - K, 0)"}
    tolerance: 0.03
  statistics: {dt: 0.05, samples: 500, schemes: logem}
