# A model built in a Python file, which is run: model=python model.path=FILE model.object=NAME.
name: python
path: null
object: model
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
requirement: null  # the name of one of its requirements, or a formula
instance: null  # one of the variants of its inputs, if it names any
integrator: null
opaque: false  # methods see only what a black box would show
step: null  # of a signal_model
timeout: null  # seconds after which a call of a box counts as hung; null adapts to the calls so far
choices: true  # search what the model leaves open: when a transition fires, and rates or values within limits
