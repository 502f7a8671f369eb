# The paper's baseline: simulations of length T, and local search from those that reach Unsafe's mode.
name: bounded
label: bounded T=${.T}
_target_: falsbench.search.bounded.Bounded
optimizer: ${optimizer}

T: horizon     # the length of a simulation
M: 500         # the most starts to try
weight: 500    # caps how steeply local search pulls towards a thin Unsafe
epsilon: 0.05  # a trajectory whose ends are nearer to Init and Unsafe is tried as a witness
scaled: true   # measure each variable in the power of ten at or below its range
literal: false # end local search at its first step out of the state space
