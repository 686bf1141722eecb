# A short rate. It reaches 0 when 2 kappa theta < sigma^2, as at sigma = 0.5 here.
# Its mean stays at theta = 0.1. Add `--set schemes=abem` to see what a barrier does to it.
sde: cir
parameters: {kappa: 0.1, theta: 0.1, sigma: [0.1, 0.5]}
x0: 0.1
T: 10

studies:
  statistics:
    samples: 50000
    observables:
      rate: x  # its integral is the log of the money-market account
      caplet: max(x - 0.15, 0)
