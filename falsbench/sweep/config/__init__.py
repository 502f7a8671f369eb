"""From overrides and config files to the resolved settings of each case."""
