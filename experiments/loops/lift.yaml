description: A sampled drive with a limited jerk moves a lift's car on a springy rope. Calls come at least 5 s apart, and people move inside.
inputs:
  call: {range: [-1, 1], pieces: 4, min_gap: 5}
  people: {range: [-0.2, 0.2], shape: linear, pieces: 15, max_rate: 0.15}
horizon: 30
blocks:
  demand: {pid: call - drum, kp: 1.5, ki: 0.2, limits: [-1, 1], every: 0.1}
  push: {rate_limit: demand, rise: 1.5, fall: 1.5}
  drum: {transfer: push, num: [1], den: [1, 0.05]}
  stretch: {transfer: push + people, num: [1], den: [1, 0.25, 2.5]}
requirements:
  smooth: always[0, 30](abs(stretch) < 1.179)
