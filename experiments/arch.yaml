# The four peers, and guided with and without the equations, on the requirements of ARCH-COMP's AT, CC, SC and NN.
seed: range(1,11)
budget:
  simulations: 1500

cases:
  - method=guided model.opaque=false,true model=at model.requirement=AT1,AT2,AT51,AT52,AT53,AT54,AT6a,AT6b,AT6c,AT6abc
  - method=guided model.opaque=false,true model=cc model.requirement=CC1,CC2,CC3,CC4,CC5,CCx
  - method=uniform,corners,annealing,cmaes model=at model.requirement=AT1,AT2,AT51,AT52,AT53,AT54,AT6a,AT6b,AT6c,AT6abc
  - method=uniform,corners,annealing,cmaes model=cc model.requirement=CC1,CC2,CC3,CC4,CC5,CCx
  - method=guided model.opaque=false,true model=sc
  - method=uniform,corners,annealing,cmaes model=sc
  - method=guided model.opaque=false,true model=sc model.inputs.steam.pieces=140
  - method=guided model.opaque=false,true model=nn model.requirement=NNx
  - method=uniform,corners,annealing,cmaes model=nn model.requirement=NNx
  - method=guided model.opaque=false,true model=nn model.requirement=NN,NNb budget.simulations=50 seed=range(1,6)
  - method=uniform,corners,annealing,cmaes model=nn model.requirement=NN,NNb budget.simulations=50 seed=range(1,6)

report:
  title: ARCH-COMP's requirements
  command: python run.py experiment=arch
  leaderboard:
    champion: guided
    peers: [uniform, corners, annealing, cmaes]
    reference_simulations:
      {at AT1: 10.6, at AT2: 2.5, at AT51: 7.6, at AT52: 4.2, at AT53: 1.8, at AT54: 22, at AT6a: 82,
       at AT6b: 207, at AT6c: 284, at AT6abc: 88, cc CC1: 2.4, cc CC2: 2.7, cc CC3: 1.8, cc CC4: 1343,
       cc CC5: 57, cc CCx: 108}
    second_hand:
      {at AT1: 4.8, at AT2: 2.1, at AT51: 8.7, at AT52: 1.3, at AT53: 1.1, at AT54: 2.4, at AT6a: 7.4,
       at AT6b: 6.2, at AT6c: 5.9, at AT6abc: 6.4, cc CC1: 3.6, cc CC2: 3.0, cc CC3: 5.7, cc CC4: 176.7,
       cc CC5: 31.4, cc CCx: 110.5, nn NN: 2.0, nn NNb: 30.9, nn NNx: 192.3, sc SC: 45.1}
    means:
      AT and CC:
        [at AT1, at AT2, at AT51, at AT52, at AT53, at AT54, at AT6a, at AT6b, at AT6c, at AT6abc, cc CC1,
         cc CC2, cc CC3, cc CC4, cc CC5, cc CCx]
      the hard seven: [at AT6a, at AT6b, at AT6c, at AT6abc, cc CC4, cc CC5, cc CCx]
  notes:
    - A gradient counts as one simulation. With opaque=True, guided sees only what a black box would show.
    - Each reference is the lowest ERT of the four peers on a separate implementation of the model, with the same
      budget. Expect sampling noise of 40 %. On the hard seven it is over 50.
    - The published figures are the mean simulations of the best tool of ARCH-COMP 2025 (FReaK; ARIsTEO on CC5). They are
      second-hand, from the Simulink models, and probably of instance 1, whose inputs are freer than ours. They are no
      rivals, and enter no lead.
    - SC has the benchmark's 20 pieces, with which nothing here falsifies it. The task with 140 pieces is ours, and only
      guided ran on it. It stands in for the freer instance 1; trials with 35 and 70 pieces found no violation.
    - NN and NNb get only five seeds and 50 simulations, since confirming one violation there takes as long as a hundred of them. That loop
      is chaotic, so a witness holds only on the two integrators that were tried. We claim nothing on these two.
