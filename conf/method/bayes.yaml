# Bayesian optimization with a Gaussian process and a trust region. It needs the extra bayes.
name: bayes
_target_: falsbench.search.peers.Bayes

T: horizon         # the length of a simulation
M: 20000           # the most starts to try
pieces: 6          # the pieces of an input with `pieces: any`
norm: euclidean    # the distance to Unsafe: `euclidean` or `max`
initial: 12        # random starts at the beginning of each attempt
memory: 60         # the simulations nearest the best, to which the process is fitted
patience: 2.0      # simulations without gain, for each axis, that halve the trust region
exploration: 1.0   # standard deviations in the confidence bound
scores: distances  # what the process is fitted to: `distances` or `ranks`
