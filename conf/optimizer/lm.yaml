# Levenberg-Marquardt least squares on the residuals and their Jacobian.
name: lm
_target_: falsbench.search.optimizers.LevenbergMarquardt

evaluations: 100   # the most evaluations in one local search
tolerance: 1.0e-3  # it stops once a shortened step gains less than this share of the cost
damping: 1.0e-2    # the damping of the first step, as a share of the mean curvature
