description: Two cars with limited brakes follow a leader whose acceleration is an input. The last gap shrinks.
variables: [gap1, gap2, v0, v1, v2, a1, a2]
inputs:
  push: {range: [-3, 2], pieces: 8, every: 3}
horizon: 24
modes:
  drive:
    flow:
      gap1: v0 - v1
      gap2: v1 - v2
      v0: push * tanh(v0 / 2) - 0.002 * v0^2
      v1: a1
      v2: a2
      a1: 2 * (max(-3, min(2, 0.3 * (gap1 - 65) + 0.6 * (v0 - v1))) - a1)
      a2: 2 * (max(-3, min(2, 0.3 * (gap2 - 65) + 0.6 * (v1 - v2))) - a2)
    invariant: t <= 24
init:
  box: {gap1: [64, 66], gap2: [64, 66], v0: 20, v1: 20, v2: 20, a1: 0, a2: 0}
unsafe: {where: gap2 <= 0.03125}
