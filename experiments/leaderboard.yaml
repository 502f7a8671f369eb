# The black-box peers, the paper's two methods, guided and refined on 12 tasks, and the last two on the controls.
seed: range(1,41)
budget:
  horizons: 5000

# M is lifted so that the budget alone ends a run. The two norms differ only where Unsafe is a box.
cases:
  - method=guided,refined method.M=null
    model=nav16,nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball,room_heating,narrow_gate,slow_wear
  - method=unbounded optimizer=lbfgsb,lm
    model=nav16,nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball,room_heating,narrow_gate,slow_wear
  - method=bounded,uniform,annealing,cmaes method.M=1000000
    model=nav16,nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball,room_heating,narrow_gate,slow_wear
  - method=annealing,cmaes method.M=1000000 method.norm=max
    model=nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball
  - method=guided,refined method.M=2000
    model=nav16_tight,laub_loomis

report:
  title: Leaderboard
  command: python run.py experiment=leaderboard
  search: {model: nav16, method: guided}
  leaderboard:
    champion: [guided, refined]
    peers: [uniform, annealing, cmaes]
    reference:
      nav16: 410
      nav30_p: 16000
      nav30_q: 62000
      nav30_r: 47000
      nav30_s: 21000
      vanderpol: 50
      brusselator: 240
      lorenz: 9200
      bouncing_ball: 15000
      room_heating: 6400
      narrow_gate: 1100
      slow_wear: 16000
    sensitivity_cost:  # from experiments/sensitivity_cost.py, on an AMD EPYC
      nav16: 1.6
      nav30_p: 1.5
      nav30_q: 1.6
      nav30_r: 1.5
      nav30_s: 1.6
      vanderpol: 1.8
      brusselator: 2.5
      lorenz: 3.0
      bouncing_ball: 2.1
      room_heating: 1.7
      narrow_gate: 1.4
      slow_wear: 2.0
  notes:
    - Each reference is the lowest ERT of uniform sampling, annealing and CMA-ES in a separate implementation
      (RK4 with bisected events), with 40 seeds and the same budget. Expect sampling noise of 20 % or more.
    - The unbounded method keeps the paper's limit of 500 new states, which often ends it before the budget does.
    - nav16_tight and laub_loomis are controls, on which no counterexample is expected. Runs there end after
      2,000 simulations.
