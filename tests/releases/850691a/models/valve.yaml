# A valve that may shut, on a tank that fills at an open rate.
format: 1
name: valve
variables: [level, clock]
modes:
  open:
    flow: {level: [1, 2], clock: 1}
    invariant: clock <= 3
    transitions:
      - {guard: level >= 2, to: shut, optional: true}
  shut:
    flow: {level: 0, clock: 1}
init: {mode: open, box: {level: 0, clock: 0}}
unsafe: {mode: shut, where: level >= 5.9}
