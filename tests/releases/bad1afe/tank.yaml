# A model file of format 1, as the first release read it. It is never edited.
format: 1
name: tank
description: A tank that fills, spills a unit at the brim, and then drains.
variables: [level, spilt]
parameters: {brim: 4, spill: brim / 4, leak: [0.4, 0.6]}
inputs:
  pump: {range: [1, 2], pieces: 2, every: 1}
horizon: 6
integrator: auto
bounds: {level: [0, 4], spilt: [0, 1]}
modes:
  filling:
    flow: {level: pump, spilt: 0}
    invariant: 0 <= level <= brim
    transitions:
      - {guard: level >= brim, to: draining, reset: {level: level - spill, spilt: spilt + spill}}
  draining:
    equations: [2 * der(level) + 2 * leak == 0, der(spilt) == 0]
    bounds: {level: [0, 3]}
init: {mode: filling, box: {level: [0, 1], spilt: 0}}
unsafe:
  - {mode: draining, where: level <= 2 and t <= 4}
  - {ellipsoid: {center: {level: 9, spilt: 9}, semi_axes: {level: 1, spilt: 1}}}
