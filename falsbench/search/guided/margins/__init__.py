"""Search by margins: steer the comparisons of a formula, at all times at once, into a violation."""
