# Fehnker and Ivancic's 25 x 25 navigation grid, with the unsafe cell Q of S3CAM (Zutshi et al.).
name: nav30_q
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
requirement: null  # the name of one of its requirements, or a formula
instance: null  # one of the variants of its inputs, if it names any
integrator: null
opaque: false  # methods see only what a black box would show
