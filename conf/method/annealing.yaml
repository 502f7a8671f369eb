# scipy's dual annealing over Init, on the distance of whole trajectories from Unsafe.
name: annealing
label: annealing ${.norm}
_target_: falsbench.search.peers.Annealing

T: horizon         # a length, or the model's horizon
M: 20000           # starts in all
pieces: 6          # of an input that leaves them to the method
norm: euclidean    # or max
temperature: 5230  # at the start of each attempt
iterations: 1000   # of cooling, before it starts again
