# A YAML, Simulink or SpaceEx file: model=file model.path=FILE.
name: file
path: null
cfg: null  # SpaceEx settings: a file, or none; null looks for the model's own .cfg beside it
workspace: null  # of a Simulink model: more files with its variables, as in [setup.m,tables.mat]
parameters: {}
inputs: {}
horizon: null
init: null  # a condition that replaces Init
unsafe: null  # a condition that replaces Unsafe
requirement: null  # the name of one of its requirements, or a formula
instance: null  # one of the variants of its inputs, if it names any
integrator: null  # auto, taylor, dop853, radau or lsoda; by default the model's own
opaque: false  # methods see only what a black box would show
choices: true  # search what the model leaves open: when a transition fires, and rates or values within limits
