"""The text of the two files: XML elements, cfg settings, and the formulas in both."""
