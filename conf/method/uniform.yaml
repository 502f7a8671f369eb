# Whole trajectories from uniformly random starts in Init.
name: uniform
_target_: falsbench.search.peers.Uniform

T: horizon  # the length of a simulation
M: 20000    # the most starts to try
pieces: 6   # the pieces of an input with `pieces: any`
