# The paper's algorithm, growing trajectories backward from Unsafe.
name: backward
_target_: falsbench.search.algorithm.CombinedSearch
optimizer: ${optimizer}

M: 500               # new states in all
sample: unsafe       # modes (one in each), space (one anywhere), init or unsafe
sequence: random     # or sobol, which is dense and deterministic
forward: 0           # length of a forward simulation; 0 for none
backward: 0.5        # length of a backward simulation; 0 for none
prolong: 8           # trajectories prolonged per round and direction
guard_length: 0.05   # simulated each way from a point on each guard; null for no such points
states: []           # your own, such as [{mode: a, state: {x: 1}}]
restrict: false      # sample only the modes that have bounds of their own
neighbours: null     # gaps kept per segment; null for the paper's exact graph
merge: true          # join consecutive parts of one trajectory before local search
split: null          # cut longer segments to this length before local search
weight: 500          # of the squared gaps in local search
epsilon: 0.05        # a path that costs less is tried as a witness
scaled: true         # measure each variable in the power of ten at or below its range
literal: false       # end local search at its first failed step, and optimize an unchanged path again
