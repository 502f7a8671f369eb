# The part of experiment=arch that fits into an hour: every task, with twice the seeds where a run is quick.
defaults:
  - arch
  - _self_

seed: range(1,21)

# The tasks that are slow to simulate, or that hardly a run solves, have smaller budgets.
cases:
  - tasks:
      - model=at model.instance=2 model.requirement=AT1,AT2,AT51,AT52,AT53,AT54,AT6a,AT6b,AT6c,AT6abc
      - model=cc model.instance=2 model.requirement=CC1,CC2,CC3,CC4,CC5,CCx
      - model=f16 model.instance=1 model.requirement=F16
      - model=sc model.instance=1,2 model.requirement=SC budget.simulations=300
      - model=nn model.instance=2 model.requirement=NNx budget.simulations=300
      - model=pm model.instance=2 model.requirement=PM budget.simulations=300
      - model=afc model.instance=2 model.requirement=AFC33 budget.simulations=30 seed=range(1,4)
      - model=nn model.instance=2 model.requirement=NN,NNb budget.simulations=30 seed=range(1,4)
      # With model.workspace=FILE.
      - model=wt model.instance=2 model.requirement=WT1,WT2,WT3,WT4 budget.simulations=30 seed=range(1,4)
    methods:
      - method=guided model.opaque=false,true
      - method=uniform,corners,annealing,cmaes,gradient,bayes,optuna,nevergrad
  - model=sc model.instance=1 model.requirement=SC budget.simulations=300 method=gradient method.pieces=200
  - tasks:
      - model=at model.instance=1 model.requirement=AT1,AT2,AT51,AT52,AT53,AT54,AT6a,AT6b,AT6c,AT6abc
      - model=cc model.instance=1 model.requirement=CC1,CC2,CC3,CC4,CC5,CCx
      - model=pm model.instance=1 model.requirement=PM budget.simulations=300
      - model=nn model.instance=1 model.requirement=NNx budget.simulations=300
      - model=afc model.instance=2 model.requirement=AFC27,AFC29 budget.simulations=30
      - model=nn model.instance=1 model.requirement=NN,NNb budget.simulations=30 seed=range(1,4)
      - model=wt model.instance=1 model.requirement=WT1,WT2,WT3,WT4 budget.simulations=30 seed=range(1,4)
    methods:
      - method=guided

report:
  command: python run.py experiment=arch_short
  notes:
    - A gradient counts as one simulation. With opaque=True, guided sees only what a black box would show.
    - A run has the competition's 1,500 simulations on AT, CC and F16, 300 on SC, PM and NNx, and 30 on AFC, NN, NNb
      and WT. AFC33, NN, NNb and WT have three seeds, and the others 20.
    - The published figures are the mean simulations of the best tool of ARCH-COMP 2025 (FReaK; ARIsTEO on CC5). They are
      second-hand, from the Simulink models, and probably of instance 1. They are no rivals, and enter no lead.
    - In instance 1, guided takes 200 pieces and the peers 6. SC needs many, so gradient also ran with 200.
    - PM cannot be violated. The loop of nn is chaotic, so we claim nothing on NN and NNb. A negative robustness in parentheses
      is that of a violation which the second integrator did not confirm.
