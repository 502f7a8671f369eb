"""Find counterexamples in hybrid systems, and benchmark the methods that do so."""
