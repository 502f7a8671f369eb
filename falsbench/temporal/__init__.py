"""Formulas of signal temporal logic, and the monitor that judges a trace by them."""
