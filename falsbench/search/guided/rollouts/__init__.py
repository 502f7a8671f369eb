"""Search by rollouts: steer one moment of a trajectory into Unsafe, or through a guard."""
