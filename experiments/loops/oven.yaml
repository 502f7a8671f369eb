description: A PI controller heats an oven with a slow, late sensor. The door is open or shut, and is never opened while the belt is loaded.
inputs:
  door: {values: [0, 1], pieces: 12}
  belt: {range: [0, 1], pieces: 12}
horizon: 240
assume: always(door == 0 or belt == 0)
blocks:
  power: {pid: 180 - read, kp: 0.025, ki: 0.0012, limits: [0, 1], initial: 0.4, every: 2}
  element: {state_space: [power], A: [[-0.1]], B: [[0.1]], C: [[1]], initial: [0.4]}
  air: {integrator: 4 * element - (0.01 + 0.012 * door + 0.006 * belt) * (air - 20), initial: 180}
  read: {delay: air, by: 6, initial: 180}
requirements:
  no_burning: always[0, 230](eventually[0, 10](air < 209.3))
