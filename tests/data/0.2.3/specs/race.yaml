sde:
  dX: (1 - 0.5*Y) dt + dW1
  dY: (0.5 - 0.2*X) dt + 0.8 dW2 + 0.1*X dW1
  correlation: -0.4
  domain: {X: [-1, 1], Y: [-inf, 0.7]}
  boundaries:
    X: {lower: absorbing, upper: absorbing}
    Y: {upper: absorbing}
x0: {X: 0, Y: 0}
T: 2
schemes: [abem+fte, abep]
samples: 60
studies:
  convergence: {dt: [2/3, 2/21], reference: {dt: 1/210}}
