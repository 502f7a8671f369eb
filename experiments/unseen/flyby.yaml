description: A probe passes two fixed masses and must cross a small disc behind them.
variables: [x, y, u, v]
horizon: 12
modes:
  coast:
    flow:
      x: u
      y: v
      u: -x / (x^2 + y^2)^1.5 - 0.4 * (x - 2) / ((x - 2)^2 + (y - 1)^2)^1.5
      v: -y / (x^2 + y^2)^1.5 - 0.4 * (y - 1) / ((x - 2)^2 + (y - 1)^2)^1.5
    invariant: x^2 + y^2 >= 0.04 and (x - 2)^2 + (y - 1)^2 >= 0.01 and x^2 + y^2 <= 100
init:
  box: {x: -3, y: [-1.5, 1.5], u: [0.6, 1.1], v: [-0.3, 0.3]}
unsafe: {where: (x - 3)^2 + (y - 4)^2 <= 0.000131}
