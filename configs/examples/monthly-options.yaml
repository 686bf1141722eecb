# Options that are fixed at the end of each month. The geometric Asian call is worth 5.9402,
# and the call that must be above 90 on every date 9.5734.
sde:
  dS: r*S dt + sigma*S dW
  domain: [0, inf]
parameters: {r: 0.05, sigma: 0.2, K: 100}
S0: 100
dates: {monthly: {every: 1/12}}

studies:
  estimate:
    observables:
      geometric: exp(-r*T)*max(exp(average(log(S), monthly)) - K, 0)
      knock_out: exp(-r*T)*max(S - K, 0)*(lowest(S, monthly) > 90)
    tolerance: 0.02
