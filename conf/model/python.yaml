# A model built in a Python file, which is run: model=python model.path=FILE model.object=NAME.
name: python
path: null
object: model
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
integrator: null
