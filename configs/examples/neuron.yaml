# A leaky neuron fires at 1, is reset to 0 and rests for 2 ms. It fires 12.5115 times a second.
sde:
  dV: (mu - V)/tau dt + sigma/sqrt(tau) dW
  events:
    spike: {when: V >= 1, set: {V: 0}, hold: 0.002}
parameters: {mu: 0.8, tau: 0.02, sigma: 0.3}
V0: 0
T: 0.4

studies:
  stationary:
  paths: {dt: 1e-4, schemes: em}
