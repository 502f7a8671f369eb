# A wind turbine (ARCH-COMP's WT), from your own copy: model=wt model.workspace=FILE.
name: wt
path: ${falsbench.experiments:arch/wt.yaml}
workspace: ???  # the file with its variables, which lies beside windturbine.mdl
parameters: {}
inputs: {}
horizon: null
requirement: null  # the name of one of its requirements, or a formula
instance: null  # one of the variants of its inputs
integrator: null
opaque: false  # methods see only what a black box would show
