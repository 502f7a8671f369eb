# Table 1 of the paper: the unbounded method against the bounded one, on nav16.
seed: range(1,101)

cases:
  - model=nav16 method=unbounded
  - model=nav16 method=bounded method.T=1,10,20

report:
  title: Table 1 of Kuřátko and Ratschan (2014)
  command: python run.py experiment=paper
  search: {model: nav16, method: unbounded}
  published:
    - {where: {model: nav16, method: unbounded, optimizer: lbfgsb, method.M: 500}, success: 0.99, mean_sim_time: 1937}
    - {where: {model: nav16, method: bounded, optimizer: lbfgsb, method.M: 500, method.T: 10}, success: 0.85, mean_sim_time: 1260}
    - {where: {model: nav16, method: bounded, optimizer: lbfgsb, method.M: 500, method.T: 20}, success: 0.89, mean_sim_time: 2935}
  notes:
    - A run succeeds only once one uninterrupted simulation leads from Init into Unsafe, and that simulation is counted.
      The paper accepts a path whose gaps are small.
    - We read 0.2, 0.2, 2, 2 as the semi-axes of Init and Unsafe, and end a trajectory that leaves the grid.
    - The paper's table has no row for T = 1, which is shorter than any known error trajectory of nav16.
