sde: gbm
lambda: 0.4
x0: 2
T: 0.5
samples: 400
studies:
  convergence: {dt: [1/20, 1/40, 1/80], schemes: [em, abem, abmil]}
  barrier: {dt: 0.05, barrier: [0.4, 0.2, 0.1]}
  statistics: {dt: 0.002}
