# guided, refined, the paper's two methods and the peers on 12 tasks, and the first two on the controls.
seed: range(1,21)
budget:
  horizons: 5000

# M is lifted so that the budget alone ends a run. The two norms differ only where Unsafe is a box.
cases:
  - tasks:
      - model=nav16,nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball,room_heating,narrow_gate,slow_wear
    methods:
      - method=guided,refined method.M=null
      - method=unbounded optimizer=lbfgsb,lm
      - method=bounded,uniform,annealing,cmaes,gradient method.M=1000000
      - method=bayes,optuna,nevergrad budget.simulations=1000
  - method=annealing,cmaes method.M=1000000 method.norm=max
    model=nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball
  - method=guided,refined method.M=2000 model=nav16_tight,laub_loomis seed=range(1,11)

report:
  title: Leaderboard
  command: python run.py experiment=leaderboard
  search: {model: nav16, method: guided}
  cost: simulations
  leaderboard:
    champion: guided
    peers: [uniform, annealing, cmaes, gradient, bayes, optuna, nevergrad, bounded, unbounded]
    rivals:
      the three simple peers: [uniform, annealing, cmaes]
  notes:
    - refined is no rival, since it is ours and shares its rollouts with guided.
    - bayes, optuna and nevergrad think far longer than these models simulate, so their runs also end after 1,000
      simulations. Such a run counts as censored.
    - The unbounded method keeps the paper's limit of 500 new states, which often ends it before the budget does.
    - nav16_tight and laub_loomis are controls, on which no counterexample is expected. Runs there end after
      2,000 simulations.
