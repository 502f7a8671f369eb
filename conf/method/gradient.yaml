# Multistart local descent, on exact derivatives or else on finite differences.
name: gradient
_target_: falsbench.search.peers.Gradient

T: horizon    # the length of a simulation
M: 20000      # the most starts to try
pieces: 6     # the pieces of an input with `pieces: any`
samples: 2    # how many starts are tried, of which the best begins a descent
corners: 0.5  # the share of fresh starts that are corners of Init
hopping: 0.3  # the share of descents that begin near the best start so far
radius: 1.0   # the longest first step, as a share of each range
patience: 3   # steps in a row with little gain, which end a descent
planes: 4     # gradients that a step on a requirement heeds; with 1 it follows the signs
