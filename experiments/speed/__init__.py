"""The parts of the speed benchmark. Each yields a heading and then rows of text."""
