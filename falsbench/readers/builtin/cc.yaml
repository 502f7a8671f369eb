# Rewritten from the Simulink model of ARCH-COMP's benchmark CC, which follows Hu, Lygeros and Sastry.
# The signs are that model's: the first car drives toward negative y, and the others bounce between two gaps.
name: cc
description: Five cars that chase each other (ARCH-COMP's CC).
variables: [y1, y2, y3, y4, y5, v1, v2, v3, v4, v5]
inputs:
  throttle: {range: [0, 1], pieces: 20}
  brake: {range: [0, 1], pieces: 20}
instances:
  1: {inputs: {throttle: {pieces: any}, brake: {pieces: any}}}
  2: {}
horizon: 100

define:
  gap2: y2 - y1
  gap3: y3 - y2
  gap4: y4 - y3
  gap5: y5 - y4

flow: {y1: v1, v1: -throttle - brake * v1}

components:
  car2:
    start: keeping
    modes:
      keeping:
        flow: {y2: v2, v2: 0}
        transitions:
          - {guard: gap2 >= 15, to: chasing}
          - {guard: gap2 <= 5, to: braking}
      chasing:
        flow: {y2: -v2, v2: 1}
        transitions:
          - {guard: gap2 <= 10, to: keeping}
      braking:
        flow: {y2: -v2, v2: -v2}
        transitions:
          - {guard: gap2 >= 20, to: chasing}
  car3:
    start: keeping
    modes:
      keeping:
        flow: {y3: v3, v3: 0}
        transitions:
          - {guard: gap3 >= 15, to: chasing}
          - {guard: gap3 <= 5, to: braking}
      chasing:
        flow: {y3: -v3, v3: 1}
        transitions:
          - {guard: gap3 <= 10, to: keeping}
      braking:
        flow: {y3: -v3, v3: -v3}
        transitions:
          - {guard: gap3 >= 20, to: chasing}
  car4:
    start: keeping
    modes:
      keeping:
        flow: {y4: v4, v4: 0}
        transitions:
          - {guard: gap4 >= 15, to: chasing}
          - {guard: gap4 <= 5, to: braking}
      chasing:
        flow: {y4: -v4, v4: 1}
        transitions:
          - {guard: gap4 <= 10, to: keeping}
      braking:
        flow: {y4: -v4, v4: -v4}
        transitions:
          - {guard: gap4 >= 20, to: chasing}
  car5:
    start: keeping
    modes:
      keeping:
        flow: {y5: v5, v5: 0}
        transitions:
          - {guard: gap5 >= 15, to: chasing}
          - {guard: gap5 <= 5, to: braking}
      chasing:
        flow: {y5: -v5, v5: 1}
        transitions:
          - {guard: gap5 <= 10, to: keeping}
      braking:
        flow: {y5: -v5, v5: -v5}
        transitions:
          - {guard: gap5 >= 20, to: chasing}

init:
  box: {y1: 0, y2: 10, y3: 20, y4: 30, y5: 40, v1: 0, v2: 0, v3: 0, v4: 0, v5: 0}

requirements:
  CC1: always[0, 100](y5 - y4 <= 40)
  CC2: always[0, 70](eventually[0, 30](y5 - y4 >= 15))
  CC3: always[0, 80](always[0, 20](y2 - y1 <= 20) or eventually[0, 20](y5 - y4 >= 40))
  CC4: always[0, 65](eventually[0, 30](always[0, 5](y5 - y4 >= 8)))
  CC5: always[0, 72](eventually[0, 8](always[0, 5](y2 - y1 >= 9) implies always[5, 20](y5 - y4 >= 9)))
  CCx: always[0, 50](y2 - y1 > 7.5 and y3 - y2 > 7.5 and y4 - y3 > 7.5 and y5 - y4 > 7.5)
