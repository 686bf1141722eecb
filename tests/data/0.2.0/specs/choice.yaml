sde:
  dX: v dt + dW
  domain: [0, 1.5]
  boundaries: {lower: absorbing, upper: absorbing}
parameters: {v: 1}
X0: 0.75
T: 3
studies:
  statistics: {dt: 0.01, samples: 1000, times: 1.5, schemes: [abem, abit, sem], step_check: 400000}
  estimate: {observables: {accuracy: X >= 1.5}, tolerance: 2%}
