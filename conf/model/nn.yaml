# A hovering magnet under a neural controller (ARCH-COMP's NN).
name: nn
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
integrator: null
