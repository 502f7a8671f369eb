# Rewritten from the equations of ARCH-COMP's benchmark F16, in its form of 2024. It is AeroBench, by Heidlauf,
# Collins, Bolender and Bak (ARCH 2018): Stevens and Lewis's aircraft, with Morelli's polynomials.
# Units: feet, seconds and radians, but degrees for the control surfaces and in the tables.
name: f16
description: A diving F-16 that its autopilot must pull up (ARCH-COMP's F16).
# alpha and beta are the angles of attack and sideslip, and p, q and r the rates of turn about the body's axes.
variables: [altitude, roll, pitch, yaw, speed, alpha, beta, p, q, r, power, load_sum, roll_sum, side_sum]
parameters:
  degree: pi / 180
  g: 32.17
  area: 300
  span: 30
  chord: 11.32
  per_mass: 0.00157
  spin: 160  # the engine's angular momentum
  seat: 15  # how far the pilot sits ahead of the centre of gravity
  alpha_trim: 0.0389
  # From the moments of inertia.
  c1: -0.77
  c2: 0.02755
  c3: 1.055e-4
  c4: 1.642e-6
  c5: 0.9604
  c6: 0.01759
  c7: 1.792e-5
  c8: -0.7336
  c9: 1.587e-5
instances: {1: {}}
horizon: 15

define:
  # The autopilot asks for a load and a rate of roll. A linear regulator follows them, with integrals of its errors.
  wanted_load: if(in(autopilot.pulling), 5, 0)
  wanted_roll: if(in(autopilot.levelling), -4 * roll - 2 * p, 0)
  elevator: clip(-0.7496 + 156.8802 * (alpha - alpha_trim) + 31.037 * q + 38.7298 * load_sum, -25, 25)
  aileron: clip(-37.84483 * beta + 25.40956 * p + 6.82876 * r + 332.88343 * roll_sum + 17.15997 * side_sum,
    -21.5, 21.5)
  rudder: clip(23.91233 * beta - 5.69968 * p + 21.63431 * r - 64.4949 * roll_sum + 88.36203 * side_sum, -30, 30)

  # The air and the engine.
  temperature: 1 - 0.703e-5 * altitude  # as a share of that at sea level
  mach: speed / sqrt(1.4 * 1716.3 * 519 * temperature)
  Q: 0.5 * 2.377e-3 * temperature^4.14 * speed^2 * area
  idle: idle_thrust(mach, max(altitude, 0))
  thrust: idle + (military_thrust(mach, max(altitude, 0)) - idle) * power / 50

  # The coefficients of forces and moments. The benchmark adds the damping of the tables to that of the polynomials.
  attack: alpha / degree
  ph: p * span / (2 * speed)
  qh: q * chord / (2 * speed)
  rh: r * span / (2 * speed)
  Cx: Cx0 + (Cxq + D1(attack)) * qh
  Cy: Cy0 + (Cyr + D2(attack)) * rh + (Cyp + D3(attack)) * ph
  Cz: Cz0 + (Czq + D4(attack)) * qh
  Cl: Cl0 + (Clr + D5(attack)) * rh + (Clp + D6(attack)) * ph + Clda * da + Cldr * dr
  Cm: Cm0 + (Cmq + D7(attack)) * qh
  Cn: Cn0 + (Cnr + D8(attack)) * rh + (Cnp + D9(attack)) * ph + Cnda * da + Cndr * dr

  # The velocity along the body's axes, and the accelerations.
  u: speed * cos(alpha) * cos(beta)
  v: speed * sin(beta)
  w: speed * sin(alpha) * cos(beta)
  u_rate: r * v - q * w - g * sin(pitch) + per_mass * (Q * Cx + thrust)
  v_rate: p * w - r * u + g * cos(pitch) * sin(roll) + per_mass * Q * Cy
  w_rate: q * u - p * v + g * cos(pitch) * cos(roll) + per_mass * Q * Cz
  speed_rate: (u * u_rate + v * v_rate + w * w_rate) / speed
  q_rate: (c5 * p - c7 * spin) * r + c6 * (r^2 - p^2) + Q * chord * c7 * Cm
  r_rate: (c8 * p - c2 * r + c9 * spin) * q + Q * span * (c4 * Cl + c9 * Cn)
  turn: q * sin(roll) + r * cos(roll)

  # Morelli's polynomials.
  de: elevator * degree
  da: aileron * degree
  dr: rudder * degree
  Cx0: -0.01943367 + 0.2136104 * alpha + 0.6988016 * alpha^2 - 0.9035381 * alpha^3 - 0.003348641 * de
    - 0.2060504 * alpha * de - 0.2903457 * de^2
  Cxq: 0.4833383 + 8.644627 * alpha + 11.31098 * alpha^2 - 74.22961 * alpha^3 + 60.75776 * alpha^4
  Cy0: -1.145916 * beta + 0.06016057 * da + 0.1642479 * dr
  Cyp: -0.1006733 + 0.8679799 * alpha + 4.260586 * alpha^2 - 6.923267 * alpha^3
  Cyr: 0.8071648 + 0.1189633 * alpha + 4.177702 * alpha^2 - 9.162236 * alpha^3
  Cz0: (-0.1378278 - 4.211369 * alpha + 4.775187 * alpha^2 - 10.26225 * alpha^3 + 8.399763 * alpha^4)
    * (1 - beta^2) - 0.4354 * de
  Czq: -30.54956 - 41.32305 * alpha + 329.2788 * alpha^2 - 684.8038 * alpha^3 + 408.0244 * alpha^4
  Cl0: -0.105853 * beta - 0.5776677 * alpha * beta - 0.01672435 * alpha^2 * beta + 3.464156 * alpha^3 * beta
    - 2.835451 * alpha^4 * beta + 0.1357256 * beta^2 + 0.2172952 * alpha * beta^2 - 1.098104 * alpha^2 * beta^2
  Clp: -0.4126806 - 0.1189974 * alpha + 1.247721 * alpha^2 - 0.7391132 * alpha^3
  Clr: 0.06250437 + 0.6067723 * alpha - 1.101964 * alpha^2 + 9.100087 * alpha^3 - 11.92672 * alpha^4
  Clda: -0.1463144 - 0.0407391 * alpha + 0.4851209 * alpha^2 - 0.3213068 * alpha^3 + 0.03253159 * beta
    + 0.297885 * alpha * beta - 0.3746393 * alpha^2 * beta
  Cldr: 0.02635729 - 0.0219291 * alpha - 0.003152901 * beta - 0.05817803 * alpha * beta
    + 0.4516159 * alpha^2 * beta - 0.4928702 * alpha^3 * beta - 0.01579864 * beta^2
  Cm0: -0.0202937 + 0.04660702 * alpha - 0.6012308 * de - 0.08062977 * alpha * de + 0.5018538 * alpha^2 * de
    + 0.08320429 * de^2 + 0.4226356 * alpha * de^2 + 0.6378864 * de^3
  Cmq: -5.19153 - 3.554716 * alpha - 35.98636 * alpha^2 + 224.7355 * alpha^3 - 412.0991 * alpha^4
    + 241.175 * alpha^5
  Cn0: 0.2993363 * beta + 0.06594004 * alpha * beta - 2.107885 * alpha^2 * beta + 0.8476901 * alpha^3 * beta
    - 0.2003125 * beta^2 - 0.06233977 * alpha * beta^2 + 2.14142 * alpha^2 * beta^2
  Cnp: 0.02677652 - 0.3298246 * alpha + 0.1926178 * alpha^2 + 4.013325 * alpha^3 - 4.404302 * alpha^4
  Cnr: -0.3698756 - 0.1167551 * alpha - 0.7641297 * alpha^2
  Cnda: -0.03348717 + 0.04276655 * alpha + 0.2302543 * alpha^2 - 0.2512876 * alpha^3 + 0.006573646 * beta
    + 0.3535831 * alpha * beta - 1.373308 * alpha^2 * beta + 1.237582 * alpha^3 * beta + 0.1588105 * beta^3
    - 0.5199526 * alpha * beta^3
  Cndr: -0.08115894 - 0.0115658 * alpha + 0.1004297 * alpha^2 + 0.02514167 * beta + 0.2038748 * alpha * beta
    - 0.3337476 * alpha^2 * beta

components:
  autopilot:
    every: 1 / 30
    start: levelling
    modes:
      levelling:
        flow: &flight
          altitude: u * sin(pitch) - (v * sin(roll) + w * cos(roll)) * cos(pitch)
          roll: p + tan(pitch) * turn
          pitch: q * cos(roll) - r * sin(roll)
          yaw: turn / cos(pitch)
          speed: speed_rate
          alpha: (u * w_rate - w * u_rate) / (u^2 + w^2)
          beta: (speed * v_rate - v * speed_rate) * cos(beta) / (u^2 + w^2)
          p: (c2 * p + c1 * r + c4 * spin) * q + Q * span * (c3 * Cl + c4 * Cn)
          q: q_rate
          r: r_rate
          power: 64.94 * 0.1395 - power
          load_sum: (seat * q_rate - per_mass * Q * Cz) / g - 1 - wanted_load
          roll_sum: p * cos(alpha - alpha_trim) + r * sin(alpha - alpha_trim) - wanted_roll
          side_sum: (seat * r_rate + per_mass * Q * Cy) / g + r
        transitions:
          - {guard: abs(roll) < 5 * degree and abs(p) < 10 * degree, to: pulling}
      pulling:
        flow: *flight
        transitions:
          - {guard: pitch > alpha and after(2), to: recovered}
      # The nose is up, and the least altitude is past. In the original a waypoint follower flies on from here.
      # That is left out: this model stands still, so its trace is the aircraft's only up to this mode.
      recovered:
        flow: {altitude: 0, roll: 0, pitch: 0, yaw: 0, speed: 0, alpha: 0, beta: 0, p: 0, q: 0, r: 0, power: 0,
               load_sum: 0, roll_sum: 0, side_sum: 0}

init:
  box:
    roll: [pi / 5, 17 * pi / 60]
    pitch: [-2 * pi / 5, -7 * pi / 20]
    yaw: [-3 * pi / 8, -pi / 8]
    altitude: 2338
    speed: 540
    alpha: 2.1215 * degree
    power: 9
  default: 0

requirements:
  F16: always[0, 15](altitude > 0)

tables:
  idle_thrust:
    at: &envelope [[0, 0.2, 0.4, 0.6, 0.8, 1], [0, 10000, 20000, 30000, 40000, 50000]]  # mach and altitude
    values:
      - [1060, 670, 880, 1140, 1500, 1860]
      - [635, 425, 690, 1010, 1330, 1700]
      - [60, 25, 345, 755, 1130, 1525]
      - [-1020, -170, -300, 350, 910, 1360]
      - [-2700, -1900, -1300, -247, 600, 1100]
      - [-3600, -1400, -595, -342, -200, 700]
  military_thrust:
    at: *envelope
    values:
      - [12680, 9150, 6200, 3950, 2450, 1400]
      - [12680, 9150, 6313, 4040, 2470, 1400]
      - [12610, 9312, 6610, 4290, 2600, 1560]
      - [12640, 9839, 7090, 4660, 2840, 1660]
      - [12390, 10176, 7750, 5320, 3250, 1930]
      - [11680, 9848, 8050, 6100, 3800, 2310]
  D1:
    at: &angles [-10, -5, 0, 5, 10, 15, 20, 25, 30, 35, 40, 45]
    values: [-0.267, -0.11, 0.308, 1.34, 2.08, 2.91, 2.76, 2.05, 1.5, 1.49, 1.83, 1.21]
  D2:
    at: *angles
    values: [0.882, 0.852, 0.876, 0.958, 0.962, 0.974, 0.819, 0.483, 0.59, 1.21, -0.493, -1.04]
  D3:
    at: *angles
    values: [-0.108, -0.108, -0.188, 0.11, 0.258, 0.226, 0.344, 0.362, 0.611, 0.529, 0.298, -2.27]
  D4:
    at: *angles
    values: [-8.8, -25.8, -28.9, -31.4, -31.2, -30.7, -27.7, -28.2, -29, -29.8, -38.3, -35.3]
  D5:
    at: *angles
    values: [-0.126, -0.026, 0.063, 0.113, 0.208, 0.23, 0.319, 0.437, 0.68, 0.1, 0.447, -0.33]
  D6:
    at: *angles
    values: [-0.36, -0.359, -0.443, -0.42, -0.383, -0.375, -0.329, -0.294, -0.23, -0.21, -0.12, -0.1]
  D7:
    at: *angles
    values: [-7.21, -0.54, -5.23, -5.26, -6.11, -6.64, -5.69, -6, -6.2, -6.4, -6.6, -6]
  D8:
    at: *angles
    values: [-0.38, -0.363, -0.378, -0.386, -0.37, -0.453, -0.55, -0.582, -0.595, -0.637, -1.02, -0.84]
  D9:
    at: *angles
    values: [0.061, 0.052, 0.052, -0.012, -0.013, -0.024, 0.05, 0.15, 0.13, 0.158, 0.24, 0.15]
