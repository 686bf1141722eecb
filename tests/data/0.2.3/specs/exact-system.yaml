sde:
  dX: X dt + X dW1
  dY: -Y dt + Y/2 dW2
  correlation: 0.5
  domain: {X: [0, inf], Y: [0, inf]}
  exact: {X: X0*exp(t/2 + W1), Y: Y0*exp(-1.125*t + W2/2)}
x0: {X: 1, Y: 1}
samples: 40
studies:
  convergence: {dt: [1/3, 1/400]}
