# guided, refined and their rivals on five models that they were not tuned on. Run it in a checkout.
seed: range(1,21)
budget:
  horizons: 5000

cases:
  tasks:
    - model=file
      model.path=experiments/unseen/buck.yaml,experiments/unseen/convoy.yaml,experiments/unseen/flyby.yaml,experiments/unseen/reactor.yaml,experiments/unseen/stick_slip.yaml
  methods:
    - method=guided,refined method.M=null
    - method=unbounded optimizer=lm
    - method=uniform,annealing,cmaes,gradient method.M=1000000
    - method=bayes,optuna,nevergrad budget.simulations=1000

report:
  title: Models that guided and refined were not tuned on
  command: python run.py --config-dir experiments/unseen experiment=unseen
  cost: simulations
  leaderboard:
    champion: guided
    peers: [uniform, annealing, cmaes, gradient, bayes, optuna, nevergrad, unbounded]
    rivals:
      the three simple peers: [uniform, annealing, cmaes]
  notes:
    - Each Unsafe was narrowed until only 2 to 5 of 5,000 uniform starts reached it within the horizon.
    - The peers are told each model's horizon. guided and refined do not read it.
    - The runs of bayes, optuna and nevergrad also end after 1,000 simulations, and then count as censored.
    - The unbounded method keeps the paper's limit of 500 new states, which often ends it before the budget does.
