# A swing that goes high only if it is pushed at the right times.
format: 1
name: swing
variables: [x, v]
inputs:
  push: {range: [-1, 1], min_gap: 2, pieces: 3}
horizon: 9
flow: {x: v, v: push - x}
init: x == 0 and v == 0
requirements:
  low: always[0, 9](abs(x) < 3)
