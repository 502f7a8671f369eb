description: A relay starts a well's pump, which takes time to deliver. Two taps draw from the vessel, never both at once.
inputs:
  garden: {values: [0, 1], pieces: 15}
  house: {range: [0, 1], pieces: 15}
horizon: 60
assume: always(garden == 0 or house == 0)
blocks:
  running: {relay: -pressure, above: -2.5, below: -3.5}
  primed: {delay: running, by: 1.5}
  delivery: {transfer: primed, num: [1], den: [2, 1]}
  pressure: {integrator: 0.5 * delivery - (0.22 * garden + 0.15 * house + 0.01) * sqrt(pressure), initial: 3}
requirements:
  gentle: always[0, 45](pressure < 2.2 implies always[0, 15](pressure < 4.98))
