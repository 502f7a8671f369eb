# The paper's algorithm with better parts: gaps priced by sensitivities, and guards as constraints.
name: refined
_target_: falsbench.search.refined.Refined

M: 10000        # simulations before it gives up, where a long one counts as several; null for never
coverage: 0.02  # share of simulated time and of simulations for the paper's exact graph, which Theorem 1 needs
