# guided with each of its parts left out in turn, on the 12 tasks.
seed: range(101,201)  # apart from the leaderboard's, since these runs decide what stays
budget:
  horizons: 1000

cases:
  - method=guided method.M=null method.without=[],[descent],[memory],[rarity],[reach],[gates],[avoidance],[redraws]
    model=nav16,nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball,room_heating,narrow_gate,slow_wear

report:
  title: Ablation of guided
  command: python run.py experiment=ablation
  cost: simulations
