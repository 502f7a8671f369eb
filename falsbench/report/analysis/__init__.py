"""From records to statistics and comparisons."""
