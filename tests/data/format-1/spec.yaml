# Stored by version 0.1.0, with its results and a checkpoint from the middle of its last study.
# Later versions must open them as they are: never write them anew.
sde: allen-cahn
x0: {uniform: [-0.5, 0.5]}
lambda: 0.8
seed: 3
schemes: abem
studies:
  paths: {dt: 0.1}
  boundary: {dt: 0.1, samples: 50}
  statistics: {dt: 0.1, samples: 50, times: 0.5}
  convergence: {dt: [0.1, 0.01], reference: {dt: 1e-6}, samples: 16}
