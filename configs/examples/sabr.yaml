# A forward that can be absorbed at 0. It is a martingale, so its mean stays at 1.
sde: sabr
parameters: {beta: 0.5, nu: 0.4, rho: -0.3, K: 1}
x0: {F: 1, alpha: 0.3}
T: 2

studies:
  statistics:
    dt: 0.01
    samples: 10000
    observables:
      put: max(K - F, 0)
