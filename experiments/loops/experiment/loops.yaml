# guided and the four peers on control loops that it was not tuned on. Run it in a checkout.
seed: range(1,11)
budget:
  simulations: 1500

cases:
  - method=guided model.opaque=false,true model=file
    model.path=experiments/loops/glucose.yaml,experiments/loops/grid.yaml,experiments/loops/hover.yaml,experiments/loops/lane.yaml
  - method=uniform,corners,annealing,cmaes model=file
    model.path=experiments/loops/glucose.yaml,experiments/loops/grid.yaml,experiments/loops/hover.yaml,experiments/loops/lane.yaml

report:
  title: Control loops that guided was not tuned on
  command: python run.py --config-dir experiments/loops experiment=loops
  leaderboard:
    champion: guided
    peers: [uniform, corners, annealing, cmaes]
  notes:
    - A gradient counts as one simulation. With opaque=True, guided sees only what a black box would show.
    - The loops were written once guided's design was fixed. Each limit lies nine tenths of the way from the median of 100
      uniform simulations to the most that one run of CMA-ES reached in 1,500. For grid, these left out the premise.
