# scipy's L-BFGS-B on the cost and its gradient, like the quasi-Newton search of the paper.
name: lbfgsb
_target_: falsbench.search.optimizers.Lbfgsb

evaluations: 100   # the most evaluations in one local search
tolerance: 1.0e-6  # it stops once a step gains less than this share of the cost
memory: 30         # steps kept for the estimate of curvature
