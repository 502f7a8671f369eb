# Lorenz system, with the sets of the S3CAM examples (Zutshi et al.).
name: lorenz
parameters: {}
init: null
unsafe: null
integrator: null
