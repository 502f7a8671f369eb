defaults:
  - _self_
  - model: nav16
  - method: guided
  - optimizer: lbfgsb
  - experiment: null

seed: 1                 # 7, [1, 2, 3] or range(1,101)
goal: first             # counterexample; or worst, the least robustness; or distinct ways of failing

budget:                 # for each run
  sim_time: null        # simulated time
  horizons: null        # simulated time in multiples of the model's horizon, if sim_time is null
  simulations: null     # simulations, gradients included
  wall_time: null       # seconds; null is 120, or 3600 beside another limit

out: null               # the results folder; null is one under results/runs/
n_jobs: null            # workers; null is one for each core
backend: loky           # or dask
scheduler: null         # the address of a Dask scheduler; null starts a local cluster
fail_fast: false        # stop at the first crash
verify: false           # replay every witness on the second integrator
export: null            # write the runs to OUT/export/ as jsonl, csv, arch, scenarios or signals

cases: null             # an experiment's sweeps, one line of overrides each
report: null            # what an experiment tells its report
