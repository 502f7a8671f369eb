# A pump and a sampled fuse, side by side.
format: 1
name: pump
variables: [level, heat]
horizon: 10
components:
  pump:
    start: slow
    modes:
      slow:
        flow: {level: -0.5, heat: -0.1 * heat}
        transitions:
          - {guard: level <= 1 and not in(fuse.blown), to: fast}
      fast:
        flow: {level: 1, heat: 1}
        transitions:
          - {guard: level >= 3 or in(fuse.blown), to: slow}
  fuse:
    every: 0.25
    start: whole
    modes:
      whole:
        transitions:
          - {guard: heat >= 2.3, to: blown}
      blown: {}
init: {box: {level: [1.5, 2], heat: [0, 1]}}
unsafe: {mode: {fuse: blown}, where: level <= 0.5}
