"""From text to expressions and conditions, with their derivatives, intervals and values."""
