sde:
  dr: kappa*(theta - r) dt + sigma*sqrt(r) dW
  domain: [0, inf]
parameters: {kappa: 0.2, theta: 0.05, sigma: 0.2}
r0: 0.05
T: 5
seed: 15
studies:
  estimate:
    observables: {bond: exp(-integral(r)), rate: r}
    tolerance: 0.0003
