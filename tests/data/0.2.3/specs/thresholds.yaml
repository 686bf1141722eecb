sde:
  dX: (1 - 2*X) dt + (1 + 0.3*X^2) dW
  domain: [-1, 1]
  boundaries: {lower: absorbing, upper: absorbing}
X0: 0.2
T: 2
schemes: [abem, abit, abep]
samples: 60
studies:
  convergence: {dt: [2/3, 2/21], reference: {dt: 1/210}}
