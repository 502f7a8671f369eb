# scipy's sequential quadratic programming on the cost and its gradient.
name: slsqp
_target_: falsbench.search.optimizers.Slsqp

evaluations: 100   # the most evaluations in one local search
tolerance: 1.0e-6  # it stops once a step gains less than this
