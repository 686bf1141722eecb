# Section 7.2 of arXiv:2410.04850: dX = (X - X^3) dt + lambda (1 - X^2) dW on (-1, 1).
sde: allen-cahn
lambda: [1, 1.5, 2]
T: 1
d: 0.5

studies:
  paths:  # figure 3
    lambda: 1
    x0: 0.9
    d: 1
    dt: 0.02
    path: leaving
  boundary:  # table 2
    x0: uniform
    dt: 0.01
    samples: 100
    published:
      samples: 100
      counts:
        - {lambda: 1, em: 100, sem: 100, te: 100, abem: 100}
        - {lambda: 1.5, em: 99, sem: 99, te: 99, abem: 100}
        - {lambda: 2, em: 59, sem: 62, te: 65, abem: 100}
  convergence:  # figure 4
    x0: 0
    dt: [1e-2, 1e-3, 1e-4, 1e-5]
    samples: 300
    reference: {scheme: abem, dt: 1e-7}
