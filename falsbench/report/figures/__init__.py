"""The figures of a report, and of single trajectories."""
