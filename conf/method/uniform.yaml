# Whole trajectories from uniformly random starts in Init.
name: uniform
_target_: falsbench.search.peers.Uniform

T: horizon  # a length, or the model's horizon
M: 20000    # starts in all
pieces: 6   # of an input that leaves them to the method
