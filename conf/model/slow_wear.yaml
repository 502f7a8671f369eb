# A thermostat whose relay wears out, only for a few room settings and only after a long time.
name: slow_wear
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
integrator: null
