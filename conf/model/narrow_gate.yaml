# Unsafe lies behind two slits of width 0.02, the case that is hard for whole-trajectory sampling.
name: narrow_gate
parameters: {}
init: null
unsafe: null
integrator: null
