description: A shaken block with dry friction sticks and slips. It comes to rest in a narrow slot, late.
variables: [x, v]
parameters: {pace: [0.5, 1.5], force: [0.6, 1.0]}
horizon: 30
modes:
  stuck:
    flow: {x: 0, v: 0}
    transitions:
      - {guard: force * sin(pace * t) - x >= 0.6, to: right}
      - {guard: force * sin(pace * t) - x <= -0.6, to: left}
  right:
    flow: {x: v, v: force * sin(pace * t) - x - 0.4 - 0.05 * v}
    transitions:
      - {guard: v < 0, to: stuck, reset: {v: 0}}
  left:
    flow: {x: v, v: force * sin(pace * t) - x + 0.4 - 0.05 * v}
    transitions:
      - {guard: v > 0, to: stuck, reset: {v: 0}}
init: {mode: stuck, box: {x: [-0.5, 0.5], v: 0}}
unsafe: {mode: stuck, where: t >= 20 and abs(x - 1.1) <= 0.0001786}
