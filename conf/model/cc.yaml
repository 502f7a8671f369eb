# Five cars that chase each other (ARCH-COMP's CC).
name: cc
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
integrator: null
