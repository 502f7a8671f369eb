description: A power grid's frequency under a changing load, with a governor's dead band and a reserve that switches in.
variables: [deviation, valve, power, reserve]
inputs:
  load: {range: [-0.1, 0.1], pieces: 15}
horizon: 30
define:
  error: deviation - clip(deviation, -0.01, 0.01)
flow:
  deviation: (power + reserve - load - 0.8 * deviation) / 2
  valve: (-4 * error - valve) / 0.4
  power: (valve - power) / 1.5
components:
  battery:
    modes:
      idle:
        flow: {reserve: -reserve}
        transitions: [{guard: deviation <= -0.06, to: feeding}]
      feeding:
        flow: {reserve: 0.05 - reserve}
        transitions: [{guard: deviation >= -0.02, to: idle}]
init: {box: {deviation: 0, valve: 0, power: 0, reserve: 0}}
requirements:
  settles: always[0, 26](deviation < -0.04 implies always[0, 4](deviation < 0.0922))
