# Multistart local descent, on exact derivatives or else on finite differences.
name: gradient
_target_: falsbench.search.peers.Gradient

T: horizon    # a length, or the model's horizon
M: 20000      # starts in all
pieces: 6     # of an input that leaves them to the method
samples: 2    # starts, of which the best begins a descent
corners: 0.5  # the share of fresh starts that are corners of Init
hopping: 0.3  # the share of descents that begin near the best start so far
radius: 1.0   # the longest first step, as a share of each range
patience: 3   # steps in a row with little gain, which end a descent
planes: 4     # gradients that a step on a requirement heeds; with 1 it follows the signs
