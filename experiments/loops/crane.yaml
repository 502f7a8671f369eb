description: A crane whose drive stops for good once its load sways too far. Nothing of that shows before it happens.
variables: [angle, swing, speed, enabled]
inputs:
  lever: {range: [-1, 1], pieces: 16}
horizon: 24
define:
  push: enabled * clip(2 * (lever - speed) + 1.5 * angle, -1, 1)
flow:
  angle: swing
  swing: -3 * sin(angle) - 0.25 * swing - 0.6 * push * cos(angle)
  speed: push
periodic:
  - every: 0.05
    do:
      enabled: if(abs(angle) > 0.81, 0, enabled)
init: {box: {angle: 0, swing: 0, speed: 0, enabled: 1}}
requirements:
  keeps_going: always[0, 24](enabled == 1)
