# A drift that passes its limit only long after the horizon.
format: 1
name: drift
variables: [x]
inputs:
  wind: {range: [-1, 1], pieces: .inf, every: 1}
horizon: 2
flow: {x: wind}
init: x == 0
requirements:
  near: always(x < 6)
