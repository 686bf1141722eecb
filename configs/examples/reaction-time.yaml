# Ratcliff's diffusion model of a choice between two answers, from an unbiased start.
# The accuracy is 1 / (1 + exp(-v a)) = 0.817574, and the mean decision time is
# a / (2 v) tanh(v a / 2) = 0.476362. Almost no trial lasts until T.
sde:
  dX: v dt + dW
  domain: [0, a]
  boundaries: {lower: absorbing, upper: absorbing}
parameters: {v: 1, a: 1.5}
X0: 0.75
T: 5

studies:
  estimate:
    observables:
      accuracy: X >= a
      decision_time: integral((X > 0) * (X < a))
    tolerance: 0.5%
