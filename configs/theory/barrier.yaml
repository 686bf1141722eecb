# The modified SDE X_N tends to X with order 1 in 1/N. A scheme's error stops falling once
# 1/N is below the error of its step, which shows the d to pick.
sde: allen-cahn
lambda: 1
x0: 0
dt: 1e-3
schemes: [abem, abep]
samples: 4000

studies:
  offsets:
    study: barrier
    barrier: [2^-3, 2^-4, 2^-5, 2^-6, 2^-7, 2^-8, 2^-9, 2^-10]
  exponents:
    study: barrier
    d: [0.25, 0.375, 0.5, 0.625, 0.75, 1, 1.5]
  half-line:  # here the error of X_N is exactly proportional to 1/N
    study: barrier
    sde: gbm
    x0: 1
    d: [0.25, 0.375, 0.5, 0.625, 0.75, 1, 1.5]
