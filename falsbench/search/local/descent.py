"""The trust-region descent: propose a step by a linear model, simulate it, and keep the better point."""

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from falsbench.formulas.numeric import Array

Point = TypeVar("Point")


class Proposal(NamedTuple):
    x: Array
    distance: float  # as predicted, and less than that of the point it was made from
    size: float  # of the step, in the units of the radius


class Landscape(Protocol[Point]):
    """What a descent needs to know of its points, which have all been simulated."""

    def distance(self, point: Point, /) -> float:
        """From the aim, where it is 0."""

    def propose(self, best: Point, radius: float, /) -> Proposal | None:
        """The step that the linear model finds best, unless it promises little."""

    def evaluate(self, best: Point, proposal: Proposal, /) -> Point | None:
        """None if the simulation cannot be compared with the best."""


@dataclass(frozen=True)
class TrustRegion:
    """The rule for the radius. A step's agreement is its gain, over the gain that the model promised."""

    max_radius: float = 1.0
    good_agreement: float = 0.6  # above it the radius grows
    fair_agreement: float = 0.2  # below it the radius shrinks
    growth: float = 2.0
    shrink_after_gain: float = 0.5
    shrink_after_loss: float = 0.25
    least_gain: float = 0.03  # of the distance; a step that gains less is a stall
    max_stalls: int = 2  # in a row
    max_steps: int = 30

    def next_radius(self, radius: float, size: float, agreement: float) -> float:
        if agreement > self.good_agreement:
            return min(self.max_radius, max(radius, self.growth * size))
        if agreement > self.fair_agreement:
            return size
        return size * (self.shrink_after_gain if agreement > 0 else self.shrink_after_loss)


class Descended(NamedTuple, Generic[Point]):
    best: Point
    steps: int
    radius: float
    is_stationary: bool = False  # it ended because no step promised enough


def descend(landscape: Landscape[Point], best: Point, radius: float, trust: TrustRegion) -> Descended[Point]:
    """Until it arrives, no step promises enough, or several in a row gain little."""
    steps = stalls = 0
    while steps < trust.max_steps and stalls <= trust.max_stalls:
        if not 0 < (distance := landscape.distance(best)) < math.inf:
            break
        if (proposal := landscape.propose(best, radius)) is None:
            return Descended(best, steps, radius, is_stationary=True)
        promised = 1 - proposal.distance / distance
        trial = landscape.evaluate(best, proposal)
        gained = -math.inf
        if trial is not None:
            # A simulation may change the landscape's units, so the best is measured again.
            gained = 1 - landscape.distance(trial) / (landscape.distance(best) or distance)
            best = trial if gained > 0 else best
        radius = trust.next_radius(radius, proposal.size, gained / promised)
        stalls = 0 if gained >= trust.least_gain else stalls + 1
        steps += 1
    return Descended(best, steps, radius)
