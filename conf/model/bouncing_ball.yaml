# A thrown ball that must pass a 0.1 x 0.1 window, with the sets of the S3CAM examples. Zeno.
name: bouncing_ball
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
