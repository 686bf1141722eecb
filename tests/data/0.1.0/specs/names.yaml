# Parameters that are named like keys, functions and differentials, of this release or a later one.
sde:
  drift: t0 * (T - x) + integral * step_check * max_work + generator * tolerance
  diffusion: dW * x + highest * lowest * dB
  domain: [0, inf]
parameters: {T: 2, t0: 0.5, integral: 0.1, dW: 0.2, highest: 0, lowest: 1, dB: 1, max_work: 1}
step_check: 1
generator: 0.1
Tolerance: 0.5
x0: 1
T: 0.5
dt: 0.01
samples: 100
schemes: abem
studies:
  statistics: {t0: 0.25, max_work: 2, times: 0.25, observables: {late: integral * x * (t < T)}}
