description: A mixing valve with play holds a shower's temperature through a long pipe, while the pressure of the cold water drifts.
parameters: {pipe: [0.8, 1.4]}
inputs:
  cold: {range: [0.7, 1.3], shape: linear, pieces: 16, max_rate: 0.15}
  hot: {values: [55, 60, 65], pieces: 4}
horizon: 48
define:
  share: clip(0.5 + valve, 0.05, 0.95)
  mixed: (share * hot + (1 - share) * cold * 16) / (share + (1 - share) * cold)
blocks:
  arrived: {delay: mixed - 38, by: pipe}
  excess: {transfer: arrived, num: [1], den: [0.6, 1]}
  demand: {pid: -excess, kp: 0.006, ki: 0.009, limits: [-0.45, 0.45], every: 0.25}
  valve: {backlash: demand, width: 0.02}
requirements:
  no_scald: always[0, 45](eventually[0, 3](excess < 6.08))
