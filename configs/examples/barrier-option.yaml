# A down-and-out call under Black and Scholes, watched continuously, beside the plain call.
# In closed form they are worth 9.949270 and 10.450584.
sde:
  dS: r*S dt + sigma*S dW
  domain: [0, inf]
parameters: {r: 0.05, sigma: 0.2, K: 100, H: 85}
S0: 100
T: 1

studies:
  estimate:
    observables:
      knock_out: exp(-r*T) * max(S - K, 0) * (lowest(S) > H)
      call: exp(-r*T) * max(S - K, 0)
    tolerance: 0.03
