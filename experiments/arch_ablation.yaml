# guided with each part of its search for a requirement left out in turn.
seed: range(101,201)  # apart from those of experiment=arch, since these runs decide what stays
budget:
  simulations: 100

cases:
  - tasks:
      - model=at model.requirement=AT1,AT52,AT54,AT6a,AT6b
      - model=cc model.requirement=CC2,CC5
      - model=cc model.requirement=CCx budget.simulations=300
      - model=cc model.requirement=CC4 budget.simulations=600 seed=range(101,131)
      - model=sc model.instance=1 budget.simulations=30
    methods:
      - method=guided method.without=[],[planning],[learning],[gradients],[correction],[thinning],[mutation],[branching]

report:
  title: Ablation of guided on requirements
  command: python run.py experiment=arch_ablation
  notes:
    - A run has 100 simulations, but 30 on SC, 300 on CCx, and 600 on CC4, which has 30 seeds. These tasks are one or two of each kind.
    - Gates seldom act here. The ablation on control loops has a task for them.
