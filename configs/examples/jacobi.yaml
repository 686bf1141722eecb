# A quantity that reverts to theta inside (0, 1), such as a recovery rate.
sde: jacobi
parameters: {kappa: 2, theta: 0.3, sigma: 0.5}
x0: 0.8
schemes: fte

studies:
  statistics: {dt: 0.002, samples: 100000}
  weak:  # the bias of the mean, which falls like dt
    study: convergence
    observable: x
    dt: [1/8, 1/16, 1/32, 1/64]
    reference: {scheme: fte, dt: 1/4096}
    samples: 20000
