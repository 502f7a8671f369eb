# guided with each part of its search for a requirement left out in turn, on the 16 tasks of AT and CC.
seed: range(101,111)  # apart from those of experiment=arch
budget:
  simulations: 150

cases:
  - method=guided method.without=[],[learning],[gradients],[planning],[mutation]
    model=at model.requirement=AT1,AT2,AT51,AT52,AT53,AT54,AT6a,AT6b,AT6c,AT6abc
  - method=guided method.without=[],[learning],[gradients],[planning],[mutation]
    model=cc model.requirement=CC1,CC2,CC3,CC4,CC5,CCx

report:
  title: Ablation of guided on requirements
  command: python run.py experiment=arch_ablation
  leaderboard:
    champion: guided
    peers: []
    reference_simulations:
      {at AT1: 10.6, at AT2: 2.5, at AT51: 7.6, at AT52: 4.2, at AT53: 1.8, at AT54: 22, at AT6a: 82,
       at AT6b: 207, at AT6c: 284, at AT6abc: 88, cc CC1: 2.4, cc CC2: 2.7, cc CC3: 1.8, cc CC4: 1343,
       cc CC5: 57, cc CCx: 108}
  notes:
    - Leads are over the references of experiment=arch alone. A variant that never solves a task has a mean lead of 0.
    - The budget is a tenth of that experiment's, and ends many runs on CC4 and CCx.
