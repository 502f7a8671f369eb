# scipy's dual annealing over Init, on the distance of whole trajectories from Unsafe.
name: annealing
label: annealing ${.norm}
_target_: falsbench.search.peers.Annealing

T: horizon         # the length of a simulation
M: 20000           # the most starts to try
pieces: 6          # the pieces of an input with `pieces: any`
norm: euclidean    # the distance to Unsafe: `euclidean` or `max`
temperature: 5230  # the temperature at the start of each attempt
iterations: 1000   # the steps of cooling before it starts again
