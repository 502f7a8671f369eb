"""The parts of the paper's algorithm: the graph of segments, and multiple shooting on its paths."""
