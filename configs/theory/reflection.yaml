# Real barriers, and what plain projection does at an end that is never reached.
sde:
  drift: -x
  diffusion: 1
  domain: [0, 1]
  boundaries: {lower: reflecting, upper: reflecting}
x0: 0.2

studies:
  paths:  # with the regulators L and U
    dt: 0.002
    schemes: [abep, abem]
    regulators: true
  convergence:  # ABEM misses the reflections between grid points
    dt: [2^-4, 2^-5, 2^-6, 2^-7, 2^-8]
    reference: {scheme: abep, dt: 2^-15}
    schemes: [abem, abrem, abep]
    samples: 1000
  sticking:  # PEM touches the boundary, and stays there
    study: boundary
    sde: allen-cahn
    lambda: [1.5, 2]
    x0: 0
    dt: 0.01
    schemes: [em, pem, abem, abrem, abep]
    samples: 10000
