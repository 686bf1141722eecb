# A population in a noisy environment. It settles to a gamma law with mean K (1 - sigma^2 / 2r).
sde: logistic
parameters: {r: 1, K: 100, sigma: 0.5}
x0: 10
T: 20

studies:
  statistics:
    samples: 20000
    observables: {population: x}
    first_passage: K
  paths: {dt: 0.01, schemes: abem, samples: 3}
