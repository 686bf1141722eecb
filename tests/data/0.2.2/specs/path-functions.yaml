sde:
  dS: 0.05*S dt + 0.2*S dW
  domain: [0, inf]
S0: 100
seed: 12
generator: xoshiro
observables:
  asian: max(integral(S) - 100, 0)
  barrier: max(S - 100, 0)*(lowest(S) > 85)
  lookback: highest(S) - S
first_passage: [90, 120 - 10*t]
times: 0.5
studies:
  checked: {study: statistics, dt: 0.02, samples: 600, schemes: [abem, abmil], step_check: 400000}
  statistics: {dt: 2e-6, samples: 80, schemes: abem, step_check: false}
