# Whole trajectories from corners of Init, with each input at an end of its range.
name: corners
_target_: falsbench.search.peers.Corners

T: horizon  # the length of a simulation
M: 20000    # the most starts to try
pieces: 6   # the pieces of an input with `pieces: any`
