# Whole trajectories from corners of Init, with each input at an end of its range.
name: corners
_target_: falsbench.search.peers.Corners

T: horizon  # a length, or the model's horizon
M: 20000    # starts in all
pieces: 6   # of an input that leaves them to the method
