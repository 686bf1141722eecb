sde:
  dS: r*S dt + sqrt(V)*S dW1
  dV: kappa*(theta - V) dt + xi*sqrt(V) dW2
  domain: {S: [0, inf], V: [0, inf]}
  correlation: {W1 W2: rho}
parameters: {r: 0.03, kappa: 2, theta: 0.04, xi: 0.3, rho: -0.7}
x0: {S: 100, V: 0.04}
generator: xoshiro
seed: 3
studies:
  statistics:
    dt: 0.02
    samples: 2500
    times: 0.5
    first_passage: {S: 110}
    observables: {asian: "max(integral(S) - 100, 0)", lookback: highest(S) - S}
    step_check: 400000
  paths: {dt: 0.1, samples: 2}
