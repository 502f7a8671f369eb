# An FMU, or a model file that names one. Its code is run: model=fmu model.path=FILE.
name: fmu
path: null
parameters: {}
inputs: {}
horizon: null
unsafe: null  # a condition on its signals, in place of a requirement
requirement: null  # the name of one of the model file's requirements, or a formula
instance: null  # one of the variants of its inputs, if it names any
kind: null  # an FMU's kind: `cs` (Co-Simulation), which is preferred, or `me` (Model Exchange)
step: null  # between communication points, or samples
timeout: null  # seconds without progress after which a simulation counts as hung; null is 10
opaque: false  # an FMU is opaque in any case
