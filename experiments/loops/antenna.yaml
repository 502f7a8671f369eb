description: A sampled servo with a limited slew points a flexible antenna in the wind. The target moves at most every 4 s.
inputs:
  target: {range: [-0.3, 0.3], pieces: 4, min_gap: 4}
  wind: {range: [-0.5, 0.5], pieces: 20, max_rate: 0.4}
horizon: 24
blocks:
  demand: {pid: target - hub, kp: 2, ki: 0.3, kd: 1.2, filter: 10, limits: [-1.5, 1.5], every: 0.1}
  torque: {rate_limit: demand, rise: 4, fall: 4}
  hub: {transfer: torque + wind, num: [1], den: [1, 0.5, 0]}
  tip: {transfer: hub, num: [4], den: [1, 0.5, 4]}
requirements:
  steady: always[0, 24](abs(tip - hub) < 0.515)
