description: An autopilot with a slow rudder holds a ship's course against a push of the waves that changes smoothly.
inputs:
  course: {range: [-0.2, 0.2], pieces: 3}
  waves: {range: [-0.1, 0.1], shape: pchip, pieces: 18, max_rate: 0.012}
horizon: 180
blocks:
  compass: {hold: heading, every: 1}
  demand: {pid: course - compass, kp: 1.5, ki: 0.02, kd: 5, filter: 0.5, limits: [-0.5, 0.5]}
  rudder: {rate_limit: demand, rise: 0.04, fall: 0.04}
  heading: {state_space: [rudder + waves], A: [[0, 1], [0, -0.1]], B: [[0], [0.015]], C: [[1, 0]]}
requirements:
  on_course: always[0, 145](eventually[0, 35](abs(course - heading) < 0.082))
