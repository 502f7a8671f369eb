"""The components of the system, as instances with their own names and automata."""
