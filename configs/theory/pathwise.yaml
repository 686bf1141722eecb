# Almost surely, a path's largest error is at most a random constant times dt^(1/2 - epsilon).
sde: allen-cahn
lambda: 1
x0: 0
d: 0.5

studies:
  pathwise:
    dt: [2^-6, 2^-8, 2^-10, 2^-12, 2^-14]
    reference: {scheme: abem, dt: 2^-20, d: 1}
    schemes: [abem, abep]
    samples: 400
    epsilon: 0.1
