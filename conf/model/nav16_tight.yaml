# nav16 with ellipsoids of half the size. A control in which sampling finds no counterexample.
name: nav16_tight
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
