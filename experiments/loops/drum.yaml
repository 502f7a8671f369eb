description: A valve with play feeds a steam drum, whose level first moves the wrong way. The demand for steam changes at a limited rate.
inputs:
  steam: {range: [-1, 1], pieces: 16, max_rate: 0.06}
  supply: {values: [0.8, 1, 1.2], pieces: 4}
horizon: 320
blocks:
  demand: {pid: -level, kp: 0.7, ki: 0.006, limits: [-1.2, 1.2], every: 2}
  stem: {rate_limit: demand, rise: 0.05, fall: 0.05}
  valve: {backlash: stem, width: 0.1}
  level: {transfer: supply * valve - steam, num: [-0.12, 0.03], den: [8, 1, 0]}
requirements:
  recovers: always[0, 280](eventually[0, 40](abs(level) < 1.976))
