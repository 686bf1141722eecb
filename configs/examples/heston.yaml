# A call under stochastic volatility. Broadie and Kaya give 6.8061 for these values.
# V reaches 0, so `--all` shows that its lowest quantile is flagged at this step. The call is not.
sde: heston
parameters: {r: 0.0319, kappa: 6.21, theta: 0.019, xi: 0.61, rho: -0.7, K: 100}
x0: {S: 100, V: 0.010201}

studies:
  statistics:
    dt: 1/250
    samples: 20000
    observables:
      call: exp(-r * T) * max(S - K, 0)
