# Evidence gathers until it meets a threshold. The upper one comes first with probability 0.4131,
# and a decision takes 0.1305 on average.
sde: decision
parameters: {v: 1, sigma: 1, a: 0.8}
x0: 0.2
T: 2

studies:
  statistics:
    samples: 20000
