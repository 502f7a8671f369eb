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
  - method=uniform,corners,annealing,cmaes model=sc model.inputs.steam.pieces=140
  - method=guided model.opaque=false,true model=nn model.requirement=NNx
  - method=uniform,corners,annealing,cmaes model=nn model.requirement=NNx
  - method=guided model.opaque=false,true model=nn model.requirement=NN,NNb budget.simulations=50
  - method=uniform,corners,annealing,cmaes model=nn model.requirement=NN,NNb budget.simulations=50

report:
  title: ARCH-COMP's requirements
  command: python run.py experiment=arch
