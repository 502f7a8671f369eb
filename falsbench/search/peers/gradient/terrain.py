"""What a local descent needs of a problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from falsbench.evaluation.meter import Meter
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.space import Space
from falsbench.search.peers.base import NoStartsLeft


class Place(NamedTuple):
    """A start in a piece of Init."""

    piece: Piece
    start: State
    shares: Array  # its free numbers, each as a share of its range


class Height(NamedTuple):
    hops: int  # the transitions still needed
    distance: float  # or the robustness, which may be negative

    def gains_on(self, other: "Height", share: float) -> bool:
        return self < other._replace(distance=other.distance - share * abs(other.distance))


@dataclass(frozen=True, eq=False)
class Visit:
    """A place that has been simulated."""

    place: Place
    height: Height


Visited = TypeVar("Visited", bound=Visit)


@dataclass
class Starts:
    """Those that the method may still try."""

    space: Space
    simulator: Meter
    left: int

    def spend(self) -> None:
        if not self.left:
            raise NoStartsLeft
        self.left -= 1
        self.simulator.check_time()

    def place(self, piece: Piece, start: State) -> Place:
        start = State(start.mode, self.space.system.admissible(start.x))
        return Place(piece, start, self.space.shares_of(piece, start))

    def moved(self, place: Place, step: Array) -> Place:
        """As far as Init and the constraints on inputs allow."""
        start = self.space.near(place.piece, place.start.mode, place.shares + step)
        return place if start is None else self.place(place.piece, start)

    def by_shares(self, place: Place, derivatives: Array) -> Array:
        """From derivatives by each number of the start."""
        return derivatives[..., self.space.free] * self.space.widths(place.piece)


class Terrain(ABC, Generic[Visited]):
    @abstractmethod
    def visit(self, place: Place, origin: Visited | None = None) -> Visited:
        """Simulate. With an `origin`, this is a step from there."""

    @abstractmethod
    def step(self, best: Visited, visits: list[Visited], lower: Array, upper: Array) -> Array | None:
        """In shares and within bounds, from the `best` of a descent's visits, if any promises a gain."""
