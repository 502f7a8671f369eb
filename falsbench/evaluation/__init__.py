"""From a scenario to a verdict: for a search, for `simulate` and for `verify`."""
