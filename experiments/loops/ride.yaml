description: An active damper with a late, limited force steadies a car's body on a road that rises and falls smoothly.
parameters: {lag: [0.02, 0.06]}
inputs:
  road: {range: [-0.05, 0.05], shape: pchip, pieces: 24, max_rate: 0.3}
horizon: 6
blocks:
  sensed: {delay: speed, by: lag}
  force: {pid: -sensed, kp: 3, limits: [-0.6, 0.6], every: 0.02}
  speed: {integrator: 40 * (road - body) - 0.8 * speed + force}
  body: {integrator: speed}
requirements:
  travel: always[0, 6](abs(body - road) < 0.1144)
