# An FMU that adds up its input. `../build_fmu.py` makes store.fmu.
name: store
fmu: store.fmu
inputs:
  u: {range: [0, 1], pieces: 2}
requirements:
  fits: always(y < 1.5)
