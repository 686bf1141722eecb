# Section 7.3 of arXiv:2410.04850: dX = -H(X) dt + lambda H(X) dW on (0, 1).
sde: hat
height: 0.5  # the peak of H, as printed
lambda: [1, 1.3, 1.6]
T: 1
d: 0.5

studies:
  paths:  # figure 5
    lambda: 3
    x0: 0.9
    d: 1
    dt: 0.02
    path: leaving
  boundary:  # table 3
    height: [0.5, 1]
    x0: uniform
    dt: 0.01
    samples: 100
    published:
      samples: 100
      counts:
        - {lambda: 1, em: 100, sem: 100, te: 100, abem: 100}
        - {lambda: 1.3, em: 99, sem: 99, te: 99, abem: 100}
        - {lambda: 1.6, em: 91, sem: 93, te: 94, abem: 100}
      note: >-
        The paper's counts do not follow from the hat of height 1/2 that it prints, but they fit a
        hat of height 1. That it used that one is our inference; the paper does not say so.
  convergence:  # figure 6
    x0: 0.5
    dt: [1e-2, 1e-3, 1e-4, 1e-5]
    samples: 300
    reference: {scheme: abem, dt: 1e-7}
