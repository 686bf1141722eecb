# Three neutral alleles drift until one is left. Each is fixed with the probability of its start.
sde:
  dA: sqrt(A*B) dW1 + sqrt(A*C) dW2
  dB: -sqrt(A*B) dW1 + sqrt(B*C) dW3
  dC: -sqrt(A*C) dW2 - sqrt(B*C) dW3
  domain: {simplex: [A, B, C]}
x0: {A: 0.2, B: 0.3, C: 0.5}
T: 12

studies:
  statistics:
    dt: 0.002
    samples: 4000
    observables: {fixed: A == 1}
  paths: {T: 2, dt: 0.002, schemes: fte}
