"""From the product of the automata to modes: inputs and outputs, and when transitions fire."""
