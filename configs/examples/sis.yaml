# The infected share of a population, with noise in the rate of transmission.
sde: sis
parameters: {beta: 2, gamma: 0.75, mu: 0.25, sigma: [0.5, 1], N: 1}
x0: 0.05

studies:
  statistics:
    T: 10
    samples: 20000
    first_passage: 0.4 * N
  precision:
    sigma: 1
    dt: [2^-6, 2^-7, 2^-8, 2^-9, 2^-10]
    reference: {scheme: abmil, dt: 2^-15}
    samples: 4000
    target: 0.002
