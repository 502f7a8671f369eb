# A car with an automatic transmission (ARCH-COMP's AT).
name: at
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
integrator: null
