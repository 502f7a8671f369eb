# CMA-ES with restarts over Init, on the distance of whole trajectories from Unsafe.
name: cmaes
label: cmaes ${.norm}
_target_: falsbench.search.peers.Cmaes

T: horizon        # a length, or the model's horizon
M: 20000          # starts in all
pieces: 6         # of an input that leaves them to the method
norm: euclidean   # or max
sigma: 0.3        # the first step size, as a share of Init's width
tolerance: 0.02   # it restarts once the distance varies by less than this share
population: null  # null for cma's default
