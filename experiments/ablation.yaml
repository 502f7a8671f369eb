# guided with each of its parts left out in turn, on the 12 tasks.
seed: range(101,121)  # apart from the leaderboard's, since these runs decide what stays
budget:
  horizons: 1000

cases:
  - method=guided method.M=null method.without=[],[descent],[memory],[rarity],[reach],[gates],[avoidance]
    model=nav16,nav30_p,nav30_q,nav30_r,nav30_s,vanderpol,brusselator,lorenz,bouncing_ball,room_heating,narrow_gate,slow_wear

report:
  title: Ablation of guided
  command: python run.py experiment=ablation
  leaderboard:
    champion: guided
    peers: []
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
  notes:
    - Leads here are over the reference figures alone, and so higher than on the leaderboard.
