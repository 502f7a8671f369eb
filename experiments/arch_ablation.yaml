# guided with each part of its search for a requirement left out in turn.
seed: range(101,121)  # apart from those of experiment=arch, since these runs decide what stays
budget:
  simulations: 100

cases:
  tasks:
    - model=at model.requirement=AT1,AT2,AT6a,AT6b,AT6c,AT6abc
    - model=cc model.requirement=CC1,CC2,CC3,CC5,CCx
    - model=sc model.instance=1
    - model=f16
  methods:
    - method=guided method.without=[],[learning],[gradients],[correction],[planning],[mutation]

report:
  title: Ablation of guided on requirements
  command: python run.py experiment=arch_ablation
  notes:
    - AT51 to AT54 are left out, since no part but the fresh points works on a gear. CC4 needs more than this budget.
