# ABEM and ABEP converge with order 1/2 in every L^p.
d: 0.5
dt: [2^-8, 2^-9, 2^-10, 2^-11, 2^-12]
reference: {scheme: abem, dt: 2^-17, d: 1}
schemes: [abem, abep]
p: [2, 4, 8]
samples: 8000

studies:
  gbm: {study: convergence, sde: gbm, lambda: 0.5, x0: 1, reference: exact}
  allen-cahn: {study: convergence, sde: allen-cahn, lambda: 0.5, x0: 0}
  hat: {study: convergence, sde: hat, lambda: 1, x0: 0.5}
