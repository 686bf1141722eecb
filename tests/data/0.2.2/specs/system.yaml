sde:
  dS: r*S dt + sqrt(V)*S dW1
  dV: kappa(t)*(theta - V) dt + xi*sqrt(V) dW2
  domain: {S: [0, inf], V: [0, inf]}
  correlation: {W1 W2: -0.7}
parameters:
  r: {uniform: [0.02, 0.04]}
  kappa: {t: [0, 0.5, 1], values: [2, 3, 1]}
  theta: 0.04
  xi: 0.3
x0: {S: 100, V: 0.04}
seed: 11
studies:
  checked: {study: statistics, dt: 0.02, samples: 600, times: 0.5, step_check: 400000}
  statistics:
    dt: 4e-6
    samples: 80
    times: 0.5
    schemes: {S: abem, V: fte}
    first_passage: {S: 110}
    observables: {call: "max(S - 100, 0)"}
    step_check: false
