defaults:
  - _self_
  - model: nav16
  - method: guided
  - optimizer: lbfgsb
  - experiment: null

seed: 1                 # one seed or several: 7, [1, 2, 3] or range(1,101)
goal: first             # what to find: the first counterexample, the worst, or distinct ways of failing

budget:                 # for each run
  sim_time: null        # the most simulated time, which is the lengths of all trajectories added up
  horizons: null        # the same in multiples of the model's horizon, if sim_time is null
  simulations: null     # the most simulations, where a gradient counts as one
  wall_time: null       # the most seconds, or inf; null is 120, or 3600 beside another limit

out: null               # the results folder; null is one under results/runs/
n_jobs: null            # the number of workers; null is one for each core
backend: loky           # where runs are made: loky for this machine, or dask for a cluster
scheduler: null         # the address of a Dask scheduler; null starts a local cluster
fail_fast: false        # stop at the first crash
verify: false           # replay every witness on the second integrator
export: null            # write the runs to OUT/export/ as jsonl, csv, arch, scenarios or signals

cases: null             # an experiment's sweeps, one line of overrides each
report: null            # what an experiment tells its report
