# ARCH-COMP's benchmark WT, a wind turbine of General Electric, who reserve all rights. So it is not shipped.
# To search your own copy, such as that in Models/WT of ATheNA's repository:
#   1. In MATLAB, in its folder:  init_SimpleWindTurbine; save wt.mat Parameter cP_modelrm cT_modelrm
#   2. falsbench run model=wt model.workspace=FOLDER/wt.mat model.requirement=WT3
# The turbine starts as those variables say. The competition derives its start from the wind's first value.
name: wt
description: A wind turbine with its pitch and torque control (ARCH-COMP's WT).
simulink: windturbine.mdl  # is found beside the file of variables
inputs:
  wind: {port: 1, range: [8, 16], pieces: 126, every: 5}
instances:
  1: {inputs: {wind: {pieces: any}}}
  2: {}
# The demanded and the true pitch in degrees, the generator's torque, and its speed and the rotor's in rpm.
outputs: {theta_d: 1, region: 2, Mg: 3, Omega_g: 4, Omega: 5, theta: 6}
horizon: 630

requirements:
  WT1: always[30, 630](theta <= 14.2)
  WT2: always[30, 630](21000 <= Mg <= 47500)
  WT3: always[30, 630](Omega <= 14.3)
  WT4: always[30, 630](eventually[0, 5](abs(theta - theta_d) <= 1.6))
