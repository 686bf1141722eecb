# An allele's frequency. It settles to Beta(2a, 2b), and reaches 0 when a < 1/2.
sde: wright-fisher
parameters: {a: [0.4, 1.5], b: 1}
x0: 0.5
T: 10
dt: 0.005

studies:
  statistics:
    samples: 50000
    observables:
      heterozygosity: 2 * x * (1 - x)
