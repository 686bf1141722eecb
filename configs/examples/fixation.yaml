# A favoured allele under drift, with time in units of 2N generations and gamma = 2Ns.
# Kimura's probability of fixation, (1 - exp(-2 gamma p0)) / (1 - exp(-2 gamma)), is 0.335831.
# By T almost every population has lost or fixed it, so the mean frequency is that probability.
sde:
  dp: gamma*p*(1 - p) dt + sqrt(p*(1 - p)) dW
  domain: [0, 1]
  boundaries: {lower: absorbing, upper: absorbing}
parameters: {gamma: 2}
p0: 0.1
T: 8

studies:
  estimate:
    observables: {fixation: p}
    tolerance: 0.005
