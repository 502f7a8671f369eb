"""From a model to trajectories and sensitivities, and the meter that counts simulated time."""
