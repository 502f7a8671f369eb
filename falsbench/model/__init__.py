"""What a hybrid system is: expressions, sets, the automaton, and the readers that build one."""
