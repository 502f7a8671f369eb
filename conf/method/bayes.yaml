# Bayesian optimization with a Gaussian process and a trust region. It needs the extra bayes.
name: bayes
_target_: falsbench.search.peers.Bayes

T: horizon         # a length, or the model's horizon
M: 20000           # starts in all
pieces: 6          # of an input that leaves them to the method
norm: euclidean    # or max
initial: 12        # random starts at the beginning of each attempt
memory: 60         # the simulations nearest the best, to which the process is fitted
patience: 2.0      # simulations without gain, for each axis, that halve the trust region
exploration: 1.0   # standard deviations in the confidence bound
scores: distances  # or ranks: what the process is fitted to
