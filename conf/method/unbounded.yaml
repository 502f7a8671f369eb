# The paper's method: segments in every mode, glued by local search. Needs no time bound.
name: unbounded
_target_: falsbench.search.algorithm.CombinedSearch
optimizer: ${optimizer}

M: 500               # the new states after which it gives up
sample: modes        # where new states are drawn: `modes` (one in each), `space`, `init` or `unsafe`
sequence: random     # `random`, or `sobol` for the dense sequence of the paper's Theorem 2
forward: 0.5         # the length of a forward simulation; 0 for none
backward: 0.5        # the length of a backward simulation; 0 for none
prolong: 0           # the segments that each round prolongs in each direction
guard_length: 0.05   # the time simulated before and after each guard; null for no such segments
states: []           # states of your own to simulate first, each written as a witness is
restrict: false      # sample only the modes that have bounds of their own
neighbours: null     # the gaps kept for each segment; null for the paper's exact graph
merge: true          # join consecutive parts of one trajectory before local search
split: null          # cut longer segments to this length before local search
weight: 500          # the weight of the squared gaps in local search
epsilon: 0.05        # a path that costs less is tried as a witness
scaled: true         # measure each variable in the power of ten at or below its range
literal: false       # end local search at its first failed step, and optimize an unchanged path again
