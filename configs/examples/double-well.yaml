# A particle in two wells, with weak noise. By quadrature, it takes 616,063.85 on average to climb
# from the bottom of one well to the top of the barrier. No sample of paths could run that long.
sde:
  dX: (X - X^3) dt + sigma dW
parameters: {sigma: 0.2}
X0: -1

studies:
  stationary:
    first_passage: 0
    lags: [1, 1000]
    observables: {right: X > 0}
