# One of Nevergrad's optimizers, with restarts. It needs the extra nevergrad.
name: nevergrad
label: nevergrad ${.algorithm}
_target_: falsbench.search.peers.Nevergrad

T: horizon        # the length of a simulation
M: 20000          # the most starts to try
pieces: 6         # the pieces of an input with `pieces: any`
norm: euclidean   # the distance to Unsafe: `euclidean` or `max`
algorithm: OnePlusOne  # a name in nevergrad.optimizers.registry
options: {}       # its keyword arguments, as in `+method.options.NAME=VALUE`
trials: 1000      # the most simulations of one attempt
patience: 20      # simulations without gain, for each axis, that end an attempt; null for never
sigma: 0.3        # the first step size, as a share of Init's width
