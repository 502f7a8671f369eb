# A lag behind an input of straight pieces.
format: 1
name: lag
variables: [x]
inputs:
  u: {range: [0, 1], pieces: 4, shape: linear}
horizon: 8
flow: {x: u - x}
init: x == 0
requirements:
  settles: always[0, 5](x > 0.6 implies eventually[0, 2](x < 0.5))
  bounded: always[0, 8](x < 2)
  idle: always[0, 6](x > 2 implies eventually[0, 2](x < 1))
  no_past: once[1, 2](x >= 0)
  nothing_past: historically[1, 2](x > 5)
