"""How far a step may go, and when a descent has stalled."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrustRegion:
    """The rule for the radius, which is a share of Init's width.

    A step's agreement is the gain in distance that it made, over the gain that the linear model promised.
    """

    first_radius: float = 0.5
    max_radius: float = 1.0
    good_agreement: float = 0.6  # above it the radius grows
    fair_agreement: float = 0.2  # below it the radius shrinks
    growth: float = 2.0
    shrink_after_gain: float = 0.5
    shrink_after_loss: float = 0.25
    least_promise: float = 0.1  # of the distance, for a step of `first_radius`
    least_gain: float = 0.03  # of the distance; a step that gains less is a stall
    max_stalls: int = 2  # in a row

    def is_promising(self, radius: float, promised: float, distance: float) -> bool:
        """A smaller region may promise less."""
        return not promised <= self.least_promise * distance * min(1.0, radius / self.first_radius) ** 0.5

    def is_stall(self, gained: float, distance: float) -> bool:
        return gained < self.least_gain * distance

    def after_step(self, radius: float, size: float, agreement: float) -> float:
        if agreement > self.good_agreement:
            return min(self.max_radius, max(radius, self.growth * size))
        if agreement > self.fair_agreement:
            return size
        return size * (self.shrink_after_gain if agreement > 0 else self.shrink_after_loss)

    def after_obstacle(self, radius: float, size: float) -> float:
        """A guard spoilt the step. The next one avoids it, and so may be the longer way round."""
        return min(self.shrink_after_gain * radius, self.growth * size)
