# A price that jumps about every other year, by a lognormal factor. The call is worth 11.6617.
sde:
  dS: (r - lambda*k)*S dt + sigma*S dW + (exp(J) - 1)*S dN
  domain: [0, inf]
  jumps: {N: {rate: lambda, J: {normal: [m, s]}}}
parameters: {r: 0.05, sigma: 0.2, lambda: 0.5, m: -0.1, s: 0.15, k: exp(m + s^2/2) - 1}
S0: 100

studies:
  estimate:
    observables:
      call: exp(-r*T)*max(S - 100, 0)
    tolerance: 0.05
  paths: {T: 8, dt: 1/250, schemes: abem, samples: 2}
