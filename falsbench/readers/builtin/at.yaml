# Rewritten from the Simulink model of ARCH-COMP's benchmark AT, which Hoxha, Abbas and Fainekos adapted from
# a MathWorks example. Units: seconds, miles per hour, and foot-pounds.
name: at
description: A car with an automatic transmission (ARCH-COMP's AT).
variables: [rpm, wheel, gear]
parameters:
  engine_inertia: 0.021991488283555904
  car_inertia: 12.094147857312473
  final_drive: 3.23
inputs:
  throttle: {range: [0, 100], pieces: 7, every: 5}
  brake: {range: [0, 325], pieces: 7, every: 5}
instances:
  1: {inputs: {throttle: {pieces: any}, brake: {pieces: any}}}
  2: {}
horizon: 33

define:
  speed: wheel * 2 * pi * 60 / 5280
  ratio: final_drive * gear_ratio(gear)
  slip: ratio * wheel / rpm  # the torque converter's output speed over its input speed
  load: (rpm / capacity(slip))^2
  surplus: engine_torque(throttle, rpm) - load
  drive: ratio * load * torque_ratio(slip)
  upper: shift_up(throttle, gear)
  lower: shift_down(throttle, gear)

# The car stands still until the drive overcomes friction and brake.
flow:
  wheel: (drive - sign(wheel) * (40 + 0.02 * speed^2 + brake)) / car_inertia

components:
  engine:  # keeps rpm between 600 and 6000
    start: free
    modes:
      free:
        flow: {rpm: surplus / engine_inertia}
        transitions:
          - {guard: rpm <= 600 and surplus < 0, to: idling}
          - {guard: rpm >= 6000 and surplus > 0, to: limited}
      idling:
        flow: {rpm: 0}
        transitions:
          - {guard: surplus > 0, to: free}
      limited:
        flow: {rpm: 0}
        transitions:
          - {guard: surplus < 0, to: free}
  shifter:  # shifts when the speed is beyond a threshold at three ticks in a row
    every: 0.04
    start: steady
    modes:
      steady:
        transitions:
          - {guard: speed > upper, to: rising}
          - {guard: speed < lower, to: falling}
      rising:
        transitions:
          - {guard: speed < upper, to: steady}
          - {guard: true, to: still_rising}
      still_rising:
        transitions:
          - {guard: speed < upper, to: steady}
          - {guard: true, to: steady, reset: {gear: gear + 1}}
      falling:
        transitions:
          - {guard: speed > lower, to: steady}
          - {guard: true, to: still_falling}
      still_falling:
        transitions:
          - {guard: speed > lower, to: steady}
          - {guard: true, to: steady, reset: {gear: gear - 1}}

init:
  box: {rpm: 1000, wheel: 0, gear: 1}

requirements:
  AT1: always[0, 20](speed < 120)
  AT2: always[0, 10](rpm < 4750)
  # A gear, once engaged, is kept for 2.5 s.
  AT51: always[0, 30]((gear != 1 and eventually[0.001, 0.1](gear == 1))
    implies eventually[0.001, 0.1](always[0, 2.5](gear == 1)))
  AT52: always[0, 30]((gear != 2 and eventually[0.001, 0.1](gear == 2))
    implies eventually[0.001, 0.1](always[0, 2.5](gear == 2)))
  AT53: always[0, 30]((gear != 3 and eventually[0.001, 0.1](gear == 3))
    implies eventually[0.001, 0.1](always[0, 2.5](gear == 3)))
  AT54: always[0, 30]((gear != 4 and eventually[0.001, 0.1](gear == 4))
    implies eventually[0.001, 0.1](always[0, 2.5](gear == 4)))
  AT6a: always[0, 30](rpm < 3000) implies always[0, 4](speed < 35)
  AT6b: always[0, 30](rpm < 3000) implies always[0, 8](speed < 50)
  AT6c: always[0, 30](rpm < 3000) implies always[0, 20](speed < 65)
  AT6abc: AT6a and AT6b and AT6c

tables:
  gear_ratio: {at: [1, 2, 3, 4], values: [2.393, 1.45, 1, 0.677]}
  engine_torque:
    at:
      - [0, 20, 30, 40, 50, 60, 70, 80, 90, 100]  # throttle: the rows
      - [800, 1200, 1600, 2000, 2400, 2800, 3200, 3600, 4000, 4400, 4800]  # rpm: the columns
    values:
      - [-40, -44, -49, -53, -57, -61, -65, -70, -74, -78, -82]
      - [215, 117, 85, 66, 44, 29, 10, -2, -13, -22, -32]
      - [245, 208, 178, 148, 122, 104, 85, 66, 48, 33, 18]
      - [264, 260, 241, 219, 193, 167, 152, 133, 119, 96, 85]
      - [264, 279, 282, 275, 260, 238, 223, 208, 189, 171, 152]
      - [267, 290, 293, 297, 290, 275, 260, 256, 234, 212, 193]
      - [267, 297, 305, 305, 305, 301, 293, 282, 267, 249, 226]
      - [267, 301, 308, 312, 319, 323, 319, 316, 297, 279, 253]
      - [267, 301, 312, 319, 327, 327, 327, 327, 312, 293, 267]
      - [267, 301, 312, 319, 327, 334, 334, 334, 319, 305, 275]
  capacity:
    at: &slips
      [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.81, 0.82, 0.83, 0.84, 0.85, 0.86, 0.87, 0.88, 0.89, 0.9,
       0.92, 0.94]
    values:
      [137.465208994, 137.065019157, 135.864449646, 135.664354728, 137.565256453, 140.366585312,
       145.268910814, 152.872517717, 162.9773111, 164.27792807, 166.178829795, 167.979684062, 170.080680706,
       172.781962105, 175.383196045, 179.585189333, 183.587087703, 189.890077635, 197.693779455,
       215.902417037, 244.515990379]
  torque_ratio:
    at: *slips
    values:
      [2.232, 2.075, 1.975, 1.846, 1.72, 1.564, 1.409, 1.254, 1.096, 1.08, 1.061, 1.043, 1.028, 1.012,
       1.002, 1.002, 1.001, 0.998, 0.999, 1.001, 1.002]
  shift_up:  # the speed, by throttle and gear
    at: [[0, 25, 35, 50, 90, 100], [1, 2, 3, 4]]
    values:
      - [10, 30, 50, 1000000]
      - [10, 30, 50, 1000000]
      - [15, 30, 50, 1000000]
      - [23, 41, 60, 1000000]
      - [40, 70, 100, 1000000]
      - [40, 70, 100, 1000000]
  shift_down:
    at: [[0, 5, 40, 50, 90, 100], [1, 2, 3, 4]]
    values:
      - [0, 5, 20, 35]
      - [0, 5, 20, 35]
      - [0, 5, 25, 40]
      - [0, 5, 30, 50]
      - [0, 30, 50, 80]
      - [0, 30, 50, 80]
