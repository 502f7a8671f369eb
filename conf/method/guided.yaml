# The default: steers trajectories from Init by their sensitivities, and needs no horizon.
name: guided
_target_: falsbench.search.guided.Guided

M: 10000        # simulations before it gives up, where a long one counts as several; null for never
coverage: 0.02  # share of simulated time and of simulations for states from the whole state space, which Theorem 1 needs
without: []     # parts to leave out, for an ablation; docs/guided.md lists them
plans: null     # for a temporal requirement or inputs, the violations weighed before each step; null is 8
pieces: 200     # the pieces of an input whose number the method may choose
