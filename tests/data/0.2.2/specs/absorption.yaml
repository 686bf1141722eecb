T: 2
seed: 13
times: 1
studies:
  alone:
    study: statistics
    sde:
      dX: (0.5 - X) dt + 0.6 dW
      domain: [-1, 1.5]
      boundaries: {lower: absorbing, upper: absorbing}
    x0: 0.2
    dt: 0.005
    samples: 3000
    schemes: [abem, abep, te]
    step_check: 1000000
  statistics:
    sde:
      dX: (0.5 - X) dt + 0.6 dW1
      dY: (X - Y) dt + 0.8 dW2
      domain: {X: [-1 + t/4, 1.5 - t/4], Y: [0, inf]}
      boundaries: {X: {lower: absorbing, upper: absorbing}, Y: {lower: reflecting}}
    x0: {X: 0.2, Y: 0.5}
    dt: 1e-5
    samples: 80
    schemes: {X: abem, Y: abep}
    step_check: false
