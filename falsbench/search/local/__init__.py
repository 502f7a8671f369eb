"""The local step of a search: one trust-region descent, and the solvers of its linear model."""
