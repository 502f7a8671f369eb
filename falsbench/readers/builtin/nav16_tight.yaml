name: nav16_tight
description: nav16 with ellipsoids of half the size. A control in which sampling finds no counterexample.
horizon: 10
navigation:
  map: |
    4334
    4444
    4664
    1076
  A: [[-1.2, 0.1], [0.1, -1.2]]
  border: closed
init:
  mode: cell_0_3
  ellipsoid:
    center: {x: 0.5, y: 3.5, vx: 0, vy: 0}
    semi_axes: {x: 0.1, y: 0.1, vx: 1, vy: 1}
unsafe:
  mode: cell_3_1
  ellipsoid:
    center: {x: 3.5, y: 1.5, vx: 0, vy: 0}
    semi_axes: {x: 0.1, y: 0.1, vx: 1, vy: 1}
