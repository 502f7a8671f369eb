"""Sets as shapes: distances to them, and states sampled from them."""
