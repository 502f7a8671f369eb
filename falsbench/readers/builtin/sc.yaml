# Rewritten from the Simulink model of ARCH-COMP's benchmark SC, by Yaghoubi and Fainekos (HSCC 2019).
name: sc
description: A steam condenser under a recurrent network (ARCH-COMP's SC).
# P is the true pressure, and `pressure` the measured one. T and Fcw are the cooling water's temperature and flow.
variables: [P, T, Fcw, pressure, z1, z2, z3, zz1, zz2, zz3]
parameters:
  F0: 107.8880952381
  # The network sees the error, and gives its correction, scaled from these ranges to [-1, 1].
  error_low: -3.7742393716738434
  error_high: 5.7997431225043385
  correction_low: -30.855068745036114
  correction_high: 66.87926496596293
inputs:
  steam: {range: [3.99, 4.01], pieces: 20}
instances:
  1: {inputs: {steam: {pieces: any}}}
  2: {}
horizon: 35

define:
  Ts: steam_temperature(P)
  Q: (T - 60) / log((Ts - 60) / (Ts - T)) / (0.0872924756541668 / Fcw^0.8 + 0.00073786772008033)
  setpoint: if(t < 2, 90, 87)
  error: 2 * (pressure - setpoint - error_low) / (error_high - error_low) - 1
  a1: hidden(error, z1, z2, z3, zz1, zz2, zz3)[0]
  a2: hidden(error, z1, z2, z3, zz1, zz2, zz3)[1]
  a3: hidden(error, z1, z2, z3, zz1, zz2, zz3)[2]
  correction: correction_low + (readout(a1, a2, a3) + 1) / 2 * (correction_high - correction_low)

flow:
  P: 0.461526 / 3 * Ts * (steam - Q / latent_heat(P))
  T: (Q / 4.2 + Fcw * (60 - T)) / 500
  Fcw: clip(F0 + correction, 0, 200) - Fcw
  pressure: 2 * (P - pressure)
  # The network's memory: its three units, filtered once and twice.
  z1: a1 - 10 * z1
  z2: a2 - 10 * z2
  z3: a3 - 10 * z3
  zz1: z1 - 10 * zz1
  zz2: z2 - 10 * zz2
  zz3: z3 - 10 * zz3

init:
  box: {P: 90, T: 80, Fcw: F0, pressure: 90, z1: 0, z2: 0, z3: 0, zz1: 0, zz2: 0, zz3: 0}

requirements:
  SC: always[30, 35](87 <= pressure <= 87.5)

tables:
  latent_heat:
    at: [50, 60, 70, 80, 90, 100, 110]
    values: [2305.42, 2293.64, 2283.3, 2274.05, 2265.65, 2257.92, 2250.76]
  steam_temperature:
    at: [50, 60, 70, 80, 90, 100, 110]
    values: [81.3167, 85.9258, 89.9315, 93.4854, 96.687, 99.6059, 102.2923]

networks:
  hidden:
    layers:
      - activation: tanh
        weights:
          - [-0.36932254958803395, 0.44769854454577174, 1.1961840315574388, 1.1412233787458486,
             0.7200162301978621, -0.37547125154051064, -0.6154676090487433]
          - [0.37111199431650393, -0.1666873035945436, -0.016432941671533533, -0.22132796342367161,
             -0.03720622409555299, 0.059874671921603305, 0.08020259272911583]
          - [-0.5273628058411883, 0.24187644262601646, -0.6696328523822819, -1.0984401489322673,
             0.029109804692608397, 1.3722216833345802, 0.6616690666952404]
        bias: [0.401290502963486, -0.12475735064274925, -1.3584541012442735]
  readout:
    layers:
      - weights: [[-0.22749313555095124, 2.0804967759906643, -0.5664480988620816]]
        bias: [-0.3322786668413711]
