# Lorenz system, with the sets of the S3CAM examples (Zutshi et al.).
name: lorenz
path: null  # only for model=file and model=python
parameters: {}
inputs: {}
horizon: null
init: null
unsafe: null
integrator: null
