# A model built in a Python file, which is run: model=python model.path=FILE model.object=NAME.
name: python
path: null
object: model  # the name, in a Python file, of the model or of a function that returns it
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
requirement: null  # the name of one of its requirements, or a formula
instance: null  # one of the variants of its inputs, if it names any
integrator: null
opaque: false  # methods see only what a black box would show
step: null  # the time between the samples of a `signal_model` or an FMU
timeout: null  # the seconds after which a simulator counts as hung
choices: true  # search what the model leaves open: when a transition fires, and rates or values within limits
