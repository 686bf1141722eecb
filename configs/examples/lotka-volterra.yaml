# Prey X and predators Y. Without noise, H is constant along a cycle.
# With it, the mean of H grows at the rate (m sigma1^2 + a sigma2^2) / 2 = 0.04.
sde: lotka-volterra
parameters: {a: 1, b: 1, c: 1, m: 1, sigma1: 0.2, sigma2: 0.2}
x0: {X: 1.5, Y: 1}
T: 3

studies:
  statistics:
    samples: 5000
    observables:
      H: c * X - m * log(X) + b * Y - a * log(Y)
