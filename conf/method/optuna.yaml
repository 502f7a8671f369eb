# One of Optuna's samplers, with restarts. It needs the extra optuna.
name: optuna
label: optuna ${.sampler}
_target_: falsbench.search.peers.Optuna

T: horizon           # the length of a simulation
M: 20000             # the most starts to try
pieces: 6            # the pieces of an input with `pieces: any`
norm: euclidean      # the distance to Unsafe: `euclidean` or `max`
sampler: TPESampler  # a class in optuna.samplers
options: {}          # its keyword arguments, as in `+method.options.NAME=VALUE`
trials: 100          # the most simulations of one attempt; a sampler with a population needs more
patience: 8         # simulations without gain, for each axis, that end an attempt; null for never
