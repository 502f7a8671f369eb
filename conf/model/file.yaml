# A YAML, Simulink or SpaceEx file: model=file model.path=FILE.
name: file
path: null  # the model's file
cfg: null  # the cfg file of a SpaceEx model, or `none`
workspace: null  # more files with the variables of a Simulink model, as in `[setup.m,tables.mat]`
parameters: {}  # a number or a range for a constant, as in `model.parameters.k=2`; those that depend on it follow
inputs: {}  # any key of an input, as in `model.inputs.u.pieces=6`; it replaces the keys in whose place it stands
horizon: null  # replaces the horizon; pieces without an `every` follow
init: null  # a condition that replaces Init
unsafe: null  # a condition that replaces Unsafe
requirement: null  # the name of one of its requirements, or a formula
instance: null  # one of the variants of its inputs, if it names any
integrator: null  # `auto`, `taylor`, `dop853`, `radau` or `lsoda`
opaque: false  # if true, methods see only what a black box would show
choices: true  # if false, what the model leaves open is not searched
