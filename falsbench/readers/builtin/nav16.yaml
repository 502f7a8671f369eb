name: nav16
description: The paper's navigation benchmark, a 4 x 4 grid with ellipsoids for Init and Unsafe.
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
    semi_axes: {x: 0.2, y: 0.2, vx: 2, vy: 2}
unsafe:
  mode: cell_3_1
  ellipsoid:
    center: {x: 3.5, y: 1.5, vx: 0, vy: 0}
    semi_axes: {x: 0.2, y: 0.2, vx: 2, vy: 2}
