# The paper's forward, backward and random variants, and its two methods with each optimizer, on nav16.
seed: range(1,101)

cases:
  - model=nav16 method=forward,backward,random optimizer=lbfgsb
  - model=nav16 method=unbounded optimizer=lbfgsb,slsqp,lm
  - model=nav16 method=bounded method.T=10 optimizer=lbfgsb,slsqp,lm

report:
  title: Variants of the paper's algorithm
  command: python run.py experiment=variants
  search: {model: nav16, method: unbounded, optimizer: lm}
  published:
    - {where: {model: nav16, method: unbounded, optimizer: lbfgsb, method.M: 500}, success: 0.99, mean_sim_time: 1937}
    - {where: {model: nav16, method: bounded, optimizer: lbfgsb, method.M: 500, method.T: 10}, success: 0.85, mean_sim_time: 1260}
  notes:
    - The paper describes the forward, backward and random variants, but gives no figures for them.
    - For one seed the three begin with the same guard points and the same first local search. With most seeds that
      already finds a witness, so their medians are equal.
