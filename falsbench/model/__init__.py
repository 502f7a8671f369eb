"""What a hybrid system is: its automaton, sets and input signals, and the system that is simulated."""
