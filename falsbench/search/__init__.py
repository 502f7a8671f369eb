"""The falsification methods, and the parts that they share."""
