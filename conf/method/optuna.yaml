# One of Optuna's samplers, with restarts. It needs the extra optuna.
name: optuna
label: optuna ${.sampler}
_target_: falsbench.search.peers.Optuna

T: horizon           # a length, or the model's horizon
M: 20000             # starts in all
pieces: 6            # of an input that leaves them to the method
norm: euclidean      # or max
sampler: TPESampler  # a class in optuna.samplers
options: {}          # its keyword arguments, as in +method.options.NAME=VALUE
trials: 100          # the most simulations of one attempt; a sampler with a population needs more
patience: 8         # simulations without gain, for each axis, that end an attempt; null for never
