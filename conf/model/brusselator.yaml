# Brusselator, with the sets of the S3CAM examples (Zutshi et al.).
name: brusselator
parameters: {}
init: null
unsafe: null
integrator: null
