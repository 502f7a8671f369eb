# guided and the peers on 14 control loops. Run it in a checkout.
seed: range(1,21)
budget:
  simulations: 1500

cases:
  tasks:
    - model=file
      model.path=experiments/loops/drum.yaml,experiments/loops/lift.yaml,experiments/loops/oven.yaml,experiments/loops/ride.yaml
    - model=file
      model.path=experiments/loops/antenna.yaml,experiments/loops/ship.yaml,experiments/loops/shower.yaml,experiments/loops/well.yaml
    - model=file
      model.path=experiments/loops/boiler.yaml,experiments/loops/cruise.yaml,experiments/loops/glucose.yaml,experiments/loops/grid.yaml,experiments/loops/hover.yaml,experiments/loops/lane.yaml
  methods:
    - method=guided model.opaque=false,true
    - method=uniform,corners,annealing,cmaes,gradient,bayes,optuna,nevergrad

report:
  title: Control loops
  command: python run.py --config-dir experiments/loops experiment=loops
  leaderboard:
    champion: guided
    peers: [uniform, corners, annealing, cmaes, gradient, bayes, optuna, nevergrad]
    rivals:
      the four simple peers: [uniform, corners, annealing, cmaes]
    means:
      not tuned on:
        [antenna steady, ship on_course, shower no_scald, well gentle, drum recovers, lift smooth, oven no_burning, ride travel]
      the last four: [drum recovers, lift smooth, oven no_burning, ride travel]
      tuned on: [boiler swing, cruise recover, glucose recovers, grid settles, hover holds, lane no_swerve]
  notes:
    - With opaque=True, guided sees only what a black box would show.
    - guided was tuned on boiler, cruise, glucose, grid, hover and lane, and the peers on none. The other eight have blocks and
      constraints on inputs. The last four of them, drum, lift, oven and ride, were written once guided's design was fixed.
    - But for boiler and cruise, each limit lies nine tenths of the way from the median of 100 uniform simulations to the
      most that one run of CMA-ES reached in 1,500. For grid, these left out the premise.
