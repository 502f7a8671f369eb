# Rewritten from the Simulink model of ARCH-COMP's benchmark PM, which comes from a course that Menghi and Ayesh
# taught at McMaster University, and is by its students Hamilton, Dhanraj, Mehan and Sundarrajan.
# Its chart has four ways of pacing. The benchmark fixes the first, AOO, which paces the atrium and senses nothing.
name: pm
description: A pacemaker (ARCH-COMP's PM).
variables: [count]  # of the pulses so far
parameters:
  pulse: 0.002  # its width, in seconds
inputs:
  rate: {range: [50, 90], pieces: 5}  # the lower rate limit, in beats a minute
instances:
  1: {inputs: {rate: {pieces: any}}}
  2: {}
horizon: 10

define:
  interval: round(60000 / floor(rate)) / 1000  # the device counts whole beats and milliseconds

components:
  pacer:
    every: 0.001
    start: starting
    modes:
      starting:
        transitions:
          - {guard: after(0.001), to: charging}
      charging:
        transitions:
          - {guard: after(interval - pulse), to: pacing, reset: {count: count + 1}}
      pacing:
        transitions:
          - {guard: after(pulse), to: charging}

init:
  box: {count: 0}

# No input in range violates it: pulses are 0.667 to 1.2 s apart, so the count at 10 s is between 8 and 14.
requirements:
  PM: always[0, 10](count <= 15) and eventually[0, 10](count >= 8)
