description: A car keeps its lane on a winding road in a side wind, with a steering rate that is limited.
variables: [offset, heading, steer]
inputs:
  bend: {range: [-0.012, 0.012], pieces: 10}
  wind: {range: [-0.3, 0.3], pieces: 5}
horizon: 15
define:
  wanted: clip(-0.03 * offset - 0.35 * heading, -0.15, 0.15)
flow:
  offset: 20 * sin(heading) + wind
  heading: 20 * (tan(steer) / 2.8 - bend)
  steer: clip(8 * (wanted - steer), -0.12, 0.12)
init: {box: {offset: 0, heading: 0, steer: 0}}
requirements:
  no_swerve: not (eventually[3, 8](offset > 16.5) and eventually[9, 15](offset < -16.5))
