description: A buck converter under peak-current control, with uncertain parts. The voltage overshoots.
variables: [i, v, clock]
parameters: {L: [0.8, 1.2], C: [0.8, 1.2], R: [2, 6], supply: [10, 14]}
horizon: 12
modes:
  closed:
    flow: {i: (supply - v) / L, v: (i - v / R) / C, clock: 1}
    transitions:
      - {guard: i >= 4 - 0.4 * v, to: open}
      - {guard: clock >= 0.7, to: closed, reset: {clock: 0}}
  open:
    flow: {i: -v / L, v: (i - v / R) / C, clock: 1}
    transitions:
      - {guard: clock >= 0.7, to: closed, reset: {clock: 0}}
      - {guard: i <= 0, to: idle}
  idle:
    flow: {i: 0, v: -v / (R * C), clock: 1}
    transitions:
      - {guard: clock >= 0.7, to: closed, reset: {clock: 0}}
init: {mode: closed, box: {i: [0, 0.5], v: [0, 1], clock: 0}}
unsafe: {where: v >= 5.736}
