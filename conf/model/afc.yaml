# The control of an engine's air-to-fuel ratio (ARCH-COMP's AFC).
name: afc
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
requirement: null  # the name of one of its requirements, or a formula
integrator: null
opaque: false  # methods see only what a black box would show
