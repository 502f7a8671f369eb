# guided, refined and the peers on five models that they were not tuned on. Run it in a checkout.
seed: range(1,41)
budget:
  horizons: 5000

cases:
  - method=guided,refined method.M=null model=file
    model.path=experiments/unseen/buck.yaml,experiments/unseen/convoy.yaml,experiments/unseen/flyby.yaml,experiments/unseen/reactor.yaml,experiments/unseen/stick_slip.yaml
  - method=unbounded optimizer=lm model=file
    model.path=experiments/unseen/buck.yaml,experiments/unseen/convoy.yaml,experiments/unseen/flyby.yaml,experiments/unseen/reactor.yaml,experiments/unseen/stick_slip.yaml
  - method=uniform,annealing,cmaes method.M=1000000 model=file
    model.path=experiments/unseen/buck.yaml,experiments/unseen/convoy.yaml,experiments/unseen/flyby.yaml,experiments/unseen/reactor.yaml,experiments/unseen/stick_slip.yaml

report:
  title: Models that guided and refined were not tuned on
  command: python run.py --config-dir experiments/unseen experiment=unseen
  leaderboard:
    champion: [guided, refined]
    peers: [uniform, annealing, cmaes]
    sensitivity_cost:  # from experiments/sensitivity_cost.py, on an AMD EPYC
      buck: 2.7
      convoy: 8.4
      flyby: 2.0
      reactor: 2.2
      stick_slip: 2.0
  notes:
    - Each Unsafe was narrowed until only 2 to 5 of 5,000 uniform starts reached it within the horizon. The models were written
      once guided was tuned. Before its first run on them it learnt to read abs and sums of squares as bands and balls.
    - The peers are told each model's horizon. guided and refined do not read it.
    - The unbounded method keeps the paper's limit of 500 new states, which often ends it before the budget does.
