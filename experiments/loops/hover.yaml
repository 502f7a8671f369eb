description: A drone holds its height against gusts, with a sampled PID controller and a thrust that saturates.
variables: [height, climb, thrust, command, integral]
inputs:
  gust: {range: [-3, 3], pieces: 12}
horizon: 12
flow:
  height: climb
  climb: thrust + gust - 0.3 * climb * abs(climb)
  thrust: 6 * (command - thrust)
periodic:
  every: 0.1
  do:
    integral: clip(integral - 0.1 * height, -2, 2)
    command: clip(1.5 * integral - 5 * height - 3 * climb, -4, 4)
init: {box: {height: 0, climb: 0, thrust: 0, command: 0, integral: 0}}
requirements:
  holds: always[0, 12](height > -2.03)
