# Section 7.1 of arXiv:2410.04850: dX = -X dt + lambda X dW on (0, inf).
sde: gbm
lambda: [2.5, 3, 3.5]
x0: 0.1
T: 1
d: 0.5

studies:
  paths:  # figure 1
    lambda: 3
    d: 1
    dt: 0.02
    path: leaving
  boundary:  # table 1
    dt: 0.01
    samples: 100
    published:
      samples: 100
      counts:
        - {lambda: 2.5, em: 100, sem: 100, te: 100, abem: 100}
        - {lambda: 3, em: 99, sem: 99, te: 99, abem: 100}
        - {lambda: 3.5, em: 88, sem: 89, te: 88, abem: 100}
  convergence:  # figure 2
    dt: [1e-2, 1e-3, 1e-4, 1e-5]
    samples: 300
    reference: exact
