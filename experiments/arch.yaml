# ARCH-COMP's falsification suite in both instances: it verifies each witness, and writes the validator's CSV.
seed: range(1,11)
budget:
  simulations: 1500
verify: true
export: arch

cases:
  - tasks:
      - model=at model.instance=1,2 model.requirement=AT1,AT2,AT51,AT52,AT53,AT54,AT6a,AT6b,AT6c,AT6abc
      - model=cc model.instance=1,2 model.requirement=CC1,CC2,CC3,CC4,CC5,CCx
      - model=sc model.instance=1,2 model.requirement=SC
      - model=afc model.instance=2 model.requirement=AFC27,AFC29,AFC33
      - model=f16 model.instance=1 model.requirement=F16
      - model=pm model.instance=1,2 model.requirement=PM
      - model=nn model.instance=1,2 model.requirement=NN,NNb,NNx
      - model=wt model.instance=1,2 model.requirement=WT1,WT2,WT3,WT4  # with model.workspace=FILE
    methods:
      - method=guided model.opaque=false,true
      - method=uniform,corners,annealing,cmaes,gradient,bayes,optuna,nevergrad

report:
  title: ARCH-COMP's requirements
  command: python run.py experiment=arch
  leaderboard:
    champion: guided
    peers: [uniform, corners, annealing, cmaes, gradient, bayes, optuna, nevergrad]
    rivals:
      the four simple peers: [uniform, corners, annealing, cmaes]
    means:
      AT and CC:
        [at AT1 (instance 2), at AT2 (instance 2), at AT51 (instance 2), at AT52 (instance 2), at AT53 (instance 2),
         at AT54 (instance 2), at AT6a (instance 2), at AT6b (instance 2), at AT6c (instance 2), at AT6abc (instance 2),
         cc CC1 (instance 2), cc CC2 (instance 2), cc CC3 (instance 2), cc CC4 (instance 2), cc CC5 (instance 2),
         cc CCx (instance 2)]
    second_hand:
      {at AT1 (instance 1): 4.8, at AT2 (instance 1): 2.1, at AT51 (instance 1): 8.7, at AT52 (instance 1): 1.3,
       at AT53 (instance 1): 1.1, at AT54 (instance 1): 2.4, at AT6a (instance 1): 7.4, at AT6b (instance 1): 6.2,
       at AT6c (instance 1): 5.9, at AT6abc (instance 1): 6.4, cc CC1 (instance 1): 3.6, cc CC2 (instance 1): 3.0,
       cc CC3 (instance 1): 5.7, cc CC4 (instance 1): 176.7, cc CC5 (instance 1): 31.4, cc CCx (instance 1): 110.5,
       nn NN (instance 1): 2.0, nn NNb (instance 1): 30.9, nn NNx (instance 1): 192.3, sc SC (instance 1): 45.1,
       f16 F16 (instance 1): 1.0}
  notes:
    - A gradient counts as one simulation. With opaque=True, guided sees only what a black box would show.
    - The published figures are the mean simulations of the best tool of ARCH-COMP 2025 (FReaK; ARIsTEO on CC5). They are
      second-hand, from the Simulink models, and probably of instance 1. They are no rivals, and enter no lead.
    - The loop of nn is chaotic, so a witness to NN or NNb holds only on the two integrators that were tried. We claim
      nothing on these two.
