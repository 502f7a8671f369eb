# guided without each of the parts that are there for switching loops. Run it in a checkout.
seed: range(101,201)  # apart from those of experiment=loops, since these runs decide what stays
budget:
  simulations: 300

cases:
  - model=file model.path=experiments/loops/boiler.yaml,experiments/loops/cruise.yaml,experiments/loops/lane.yaml
    method=guided method.without=[],[correction],[thinning],[mutation],[gates]
  - model=file model.path=experiments/loops/crane.yaml seed=range(101,121)
    method=guided method.without=[],[correction],[thinning],[mutation],[gates]

report:
  title: Ablation of guided on control loops
  command: python run.py --config-dir experiments/loops experiment=loops_ablation
  notes:
    - guided was tuned on boiler, cruise and lane. crane was written to hide its violation behind a guard, and has 20 seeds.
