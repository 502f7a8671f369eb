# Rewritten from the Simulink model of ARCH-COMP's benchmark NN, which derives from a MathWorks example.
# The loop is chaotic: after a few seconds, two solvers agree on the position only to about 0.05.
name: nn
description: A hovering magnet under a neural controller (ARCH-COMP's NN).
variables: [pos, vel, current, pos_now, pos_before, current_now, current_before]
parameters:
  # The networks see positions and currents scaled from these ranges to [-1, 1].
  pos_low: 0.00127134724712792
  pos_high: 3.9954019738068034
  current_low: -0.9768288793296628
  current_high: 3.9954019738068034
  f_gain: 0.9921675075327889
  g_gain: -0.00021264212352418776
inputs:
  ref: {range: [1, 3], pieces: 3}
instances:
  1: {inputs: {ref: {pieces: any, min_gap: 3}}}
  2: {}
horizon: 40

# The networks predict the next scaled position as drift + effect * (the next scaled current).
define:
  drift: f_gain * f(pos_now, pos_before, current_now, current_before)
  effect: g_gain * g(pos_now, pos_before, current_now, current_before)
  target: 2 * (ref - pos_low) / (pos_high - pos_low) - 1
  needed: (target - drift) / effect

flow:
  pos: vel
  vel: 5 * current * abs(current) / pos - 9.8 - 4 * vel

periodic:
  - every: 0.01
    do:
      pos_before: pos_now
      pos_now: 2 * (pos - pos_low) / (pos_high - pos_low) - 1
      current: clip(current_low + (needed + 1) / 2 * (current_high - current_low), -1, 4)
      current_before: current_now
      current_now: 2 * (current - current_low) / (current_high - current_low) - 1

init:
  box: {pos: 0.5, vel: 0, current: 0, pos_now: 0, pos_before: 0, current_now: 0, current_before: 0}

requirements:
  NN: always[1, 37](abs(pos - ref) > 0.005 + 0.03 * abs(ref)
    implies eventually[0, 2](always[0, 1](abs(pos - ref) < 0.005 + 0.03 * abs(ref))))
  NNb: always[1, 37](abs(pos - ref) > 0.005 + 0.04 * abs(ref)
    implies eventually[0, 2](always[0, 1](abs(pos - ref) < 0.005 + 0.04 * abs(ref))))
  NNx:
    formula: eventually[0, 1](pos > 3.2) and eventually[1, 1.5](always[0, 0.5](1.75 < pos < 2.25))
      and always[2, 3](1.825 < pos < 2.175)
    inputs: {ref: {range: [1.95, 2.05]}}
    instances: {1: {inputs: {ref: {min_gap: 1}}}}

networks:
  f:
    layers:
      - activation: tanh
        weights:
          - [2.856916053916624, 3.8551379736179316, 2.4478436741338867, 0.8688998671315019]
          - [0.8601974862411855, -0.7609974876165386, 0.1297838328359965, -0.03268194968370265]
          - [-0.6126895156745158, -1.354653876780509, -1.0357145918607806, -2.245021356521297]
          - [-0.613636393905946, 3.630279791812776, -2.9742392265006137, 3.7505205510025696]
          - [8.215942541955298, -0.34781842703357196, -0.6399097822234708, 3.2203753164455033]
          - [-0.5558555855523505, 1.7347260034225613, -0.4878206739919111, 0.1551929255086199]
          - [0.14490936608588076, 0.09134499688722511, -1.999917792190961, -1.7398058021589538]
          - [-0.011364174849476511, 0.17210174153872684, -0.06300334133173585, 0.0163566809393993]
          - [1.9115353490253353, -1.69282907428, 0.2613911596451783, -0.0835215908808596]
        bias:
          [-2.0540485030510767, -0.28204565482768396, -1.4224984046874725, 0.011980000365264734,
           -3.283305517615781, 1.1020848049883287, 2.2616940700361274, -0.14165422591960777,
           1.088976924112505]
      - weights:
          - [5.755548244449744e-05, 2.194101728771453, -0.00044492281828180147, -0.0003923797112020545,
             1.8234323877817899e-06, 0.042708432151687514, 0.0002533004910055188, 4.7927194580095165,
             0.41991364122019326]
        bias: [0.9079050764793414]
  g:
    layers:
      - activation: tanh
        weights:
          - [2.094012153469472, 4.139161749460294, 0.46017743638858905, 1.4212453617040688]
          - [-0.8698291152927357, -0.9121639326327016, -1.7725276755524564, -1.8256681774546808]
          - [-1.5212626080129232, -1.963839346858477, -0.1308320616684438, 0.6951444310146138]
          - [1.106710074706867, 1.10772222997122, -1.6499992245985942, -0.10283142888325142]
          - [1.7627456897433946, 0.12387727106338466, -0.7434587257456073, 1.3295242695796243]
          - [1.3902623706994512, 1.2486843128494045, 0.6010035722034883, 1.8703374952532537]
          - [-1.265262029400432, -0.8100397151897083, 0.35904126229892613, -2.3590512744589045]
          - [-1.7962091138833456, 0.3300424895644986, 1.1996735804361836, -0.7584644175666946]
          - [1.6085665816521635, -0.6596001199307706, 2.0409314507416925, 1.3008341987199021]
        bias:
          [-0.9982247397611276, -1.125845792332043, 1.0030562696131118, 3.602065551304344,
           -0.02518596436748236, 1.276393628529973, -2.274010065287341, -3.0720977283302817,
           1.7835104510380932]
      - weights:
          - [1.179622915707438, 1.4349048600431937, -0.8972572979998953, -2.338627041684287,
             -0.09669294243932744, -0.6343859921507877, -2.737919464469502, 3.0145214892072625,
             2.1741978843496215]
        bias: [0.8636776698074995]
