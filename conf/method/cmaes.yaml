# CMA-ES with restarts over Init, on the distance of whole trajectories from Unsafe.
name: cmaes
label: cmaes ${.norm}
_target_: falsbench.search.peers.Cmaes

T: horizon        # the length of a simulation
M: 20000          # the most starts to try
pieces: 6         # the pieces of an input with `pieces: any`
norm: euclidean   # the distance to Unsafe: `euclidean` or `max`
sigma: 0.3        # the first step size, as a share of Init's width
tolerance: 0.02   # it restarts once the distance varies by less than this share
population: null  # the size of a generation; null for cma's default
