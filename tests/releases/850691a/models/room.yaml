# A heated room, with an uncertain loss and the weather in steps.
format: 1
name: room
variables: [temp]
parameters: {power: 5, loss: [0.1, 0.3]}
inputs:
  outside: {range: [0, 10], pieces: 3}
horizon: 12
modes:
  idle:
    flow: {temp: -loss * (temp - outside)}
    transitions:
      - {guard: temp <= 19, to: heating}
  heating:
    flow: {temp: power - loss * (temp - outside)}
    transitions:
      - {guard: temp >= 21, to: idle}
init: {mode: idle, box: {temp: [20, 21]}}
unsafe: temp <= 17.5 and t <= 12
