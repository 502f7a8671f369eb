# A YAML or SpaceEx file: model=file model.path=FILE.
name: file
path: null
cfg: null  # SpaceEx settings; by default the .cfg of the same name, else the folder's only one
parameters: {}
inputs: {}
init: null  # a condition that replaces Init
unsafe: null  # a condition that replaces Unsafe
integrator: null  # auto, taylor, dop853, radau or lsoda; by default the model's own
