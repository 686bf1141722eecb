sde:
  drift: cos(t) - k * x
  diffusion: 0.3 * sqrt(1 + x^2)
  domain: [-inf, inf]
  calculus: stratonovich
k: 2
x0: -1
dt: 0.002
samples: 500
studies:
  statistics: {times: 0.5}
  named: {study: statistics, times: 0.5, dt: 0.05, schemes: [sem, te]}
  tamed:  # left to abcli, which picks te, and rightly
    study: statistics
    sde: {drift: -0.1 * x^3, diffusion: 0.1, domain: [-inf, inf]}
    x0: 0.5
    times: 0.5
  singular:
    study: statistics
    sde: {drift: 2 / x, diffusion: 1, domain: [0, inf]}
    x0: 1
    times: 0.5
