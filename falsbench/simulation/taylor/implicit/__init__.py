"""Implicit steps, for stiff flows: another way to the polynomials of a step, by Radau IIA collocation."""
