"""Models written in Python: automata with functions in them, and black boxes."""
