# A share price that can default. At beta = 1/2 the chance of default by T is
# exp(-2 mu x0 / (sigma^2 (1 - exp(-mu T)))), and the mean is x0 exp(mu T).
sde: cev
parameters: {mu: 0.05, sigma: 0.6, beta: 0.5, strike: 1}
x0: 1
T: 4
dt: 1/250

studies:
  statistics:
    samples: 100000
    observables:
      call: exp(-mu * t) * max(x - strike, 0)
