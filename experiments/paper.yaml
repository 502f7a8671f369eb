# Table 1 of the paper: the unbounded method against the bounded one, on nav16, in two readings.
seed: range(1,101)

cases:
  - model=nav16 method=unbounded method.literal=false,true
  - model=nav16 method=bounded method.T=1,10,20 method.literal=false,true

report:
  title: Table 1 of Kuřátko and Ratschan (2014)
  command: python run.py experiment=paper
  search: {model: nav16, method: unbounded, method.literal: false}
  published:
    - {where: {model: nav16, method: unbounded, optimizer: lbfgsb, method.M: 500}, success: 0.99, mean_sim_time: 1937}
    - {where: {model: nav16, method: bounded, optimizer: lbfgsb, method.M: 500, method.T: 10}, success: 0.85, mean_sim_time: 1260}
    - {where: {model: nav16, method: bounded, optimizer: lbfgsb, method.M: 500, method.T: 20}, success: 0.89, mean_sim_time: 2935}
  readings:
    generous: {method.literal: false}
    literal: {method.literal: true}
  claims:
    - text: unbounded succeeds more often than bounded T=1
      figure: success
      higher: {model: nav16, method: unbounded}
      lower: {model: nav16, method: bounded, method.T: 1}
    - text: unbounded succeeds more often than bounded T=10
      figure: success
      higher: {model: nav16, method: unbounded}
      lower: {model: nav16, method: bounded, method.T: 10}
    - text: unbounded succeeds more often than bounded T=20
      figure: success
      higher: {model: nav16, method: unbounded}
      lower: {model: nav16, method: bounded, method.T: 20}
    - text: unbounded simulates more than bounded T=10
      figure: mean_sim_time
      higher: {model: nav16, method: unbounded}
      lower: {model: nav16, method: bounded, method.T: 10}
    - text: bounded T=20 simulates more than unbounded
      figure: mean_sim_time
      higher: {model: nav16, method: bounded, method.T: 20}
      lower: {model: nav16, method: unbounded}
  notes:
    - In the literal reading (literal=true) a local search ends at its first step out of the state space, and the cheapest
      path is optimized in every round. In the generous one, our default, the step is shortened, and a path is optimized once.
    - A run succeeds only once one uninterrupted simulation leads from Init into Unsafe, and that simulation is counted.
      The paper accepts a path whose gaps are small.
    - We read 0.2, 0.2, 2, 2 as the semi-axes of Init and Unsafe, and end a trajectory that leaves the grid.
    - The paper's table has no row for T = 1, which is shorter than any known error trajectory of nav16.
