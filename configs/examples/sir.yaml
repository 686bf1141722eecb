# An outbreak with the reproduction number beta / gamma = 3.
sde: sir
parameters: {beta: 3, gamma: 1, sigma: 0.3}
x0: {S: 0.95, I: 0.05}
T: 3

studies:
  statistics:
    samples: 5000
    observables:
      recovered: 1 - S - I
