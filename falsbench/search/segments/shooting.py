"""Section 5's cost of a path, as residuals in the start points and lengths of its segments."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.bounds import decade, invariant_boxes
from falsbench.problem.geometry.distance import steepness
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.trajectory import Status, Trajectory

_DEPTH = 0.1  # how far inside a one-sided border to aim, in units of the scale
_MAX_GROWTH = 100.0  # of one segment in one local search, in lengths of the whole path
_UNITS_PER_TIME = 3.0  # the unit of time is the power of ten in which a state moves at most so many units
_HUGE = 1e100  # an optimizer's products of anything larger may overflow
_SLACK = 1.1  # for thin sets, which a path only ever comes near


class Pull:
    """Residuals that are about one on the border of a piece, and zero well inside it.

    For an ellipsoid they give the paper's weighted norm. Limits on both sides of a coordinate act in the same
    way, though never more steeply than `steepest`. Any other border pushes inward from a short way inside.
    """

    def __init__(self, piece: Piece, scale: Array, near: Array, steepest: float, limits: bool) -> None:
        identity = np.eye(len(scale))
        has_low, has_high = limits & np.isfinite(piece.low), limits & np.isfinite(piece.high)
        rows: list[np.ndarray] = [identity[:0]]
        centers: list[np.ndarray] = [np.empty(0)]
        if piece.ball:
            columns, center, axes = piece.ball
            has_low[columns] = has_high[columns] = False
            rows.append(np.linalg.solve(axes, identity[columns]))
            centers.append(np.linalg.solve(axes, center))
        both = has_low & has_high
        low, high = piece.low[both], piece.high[both]
        radii = np.maximum((high - low) / 2, scale[both] / steepest)
        self._matrix = np.vstack([*rows, identity[both] / radii[:, None]])
        self._center = np.concatenate([*centers, (low + high) / 2 / radii])

        self._cuts = piece.other_cuts
        self._normals = np.vstack([identity[has_low & ~both], -identity[has_high & ~both]])
        self._limits = np.concatenate([piece.low[has_low & ~both], -piece.high[has_high & ~both]])
        self._depths = _DEPTH * steepness(np.vstack([self._normals, self._cuts.jacobian(near)]), scale)
        self.size = len(self._center) + len(self._depths)
        # The sum of their squares, anywhere in the piece.
        self.at_most = _SLACK * (bool(piece.ball) + len(radii) + len(self._depths))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        errors = self._matrix.dot(x) - self._center
        if not len(self._depths):
            return errors, self._matrix
        margins, slopes = self._normals.dot(x) - self._limits, self._normals
        if self._cuts.exprs:
            margins = np.concatenate([margins, self._cuts(x)])
            slopes = np.concatenate([slopes, self._cuts.jacobian(x)])
        lacking = np.maximum(1 - margins / self._depths, 0.0)
        slopes = slopes * (np.sign(-lacking) / self._depths)[:, None]
        return np.concatenate([errors, lacking]), np.concatenate([self._matrix, slopes])


def start_limits(init: Piece) -> tuple[Array, Array]:
    """The bounds on the first point of a path: Init's box, except where an ellipsoid pulls on it."""
    low, high = init.low.copy(), init.high.copy()
    if init.ball:
        low[init.ball.columns], high[init.ball.columns] = -np.inf, np.inf
    return low, high


class Guess(NamedTuple):
    """The start points of a path's segments, a row each, and their lengths."""

    points: Array
    lengths: Array

    @property
    def total_length(self) -> float:
        return sum(self.lengths.tolist())

    def packed(self) -> Array:
        """One vector: the first point, its length, the second point, and so on."""
        return np.column_stack(self).ravel()

    def unpack(self, vector: Array) -> "Guess":
        """The inverse of `packed`, for a guess of this shape."""
        rows = vector.reshape(len(self.lengths), -1)
        return Guess(rows[:, :-1], rows[:, -1])


class SimulatedPath(NamedTuple):
    guess: Guess
    runs: Sequence[Trajectory]
    gaps: Array  # a row each, in units of the scale
    ends_are_near: bool  # false if the first point is surely not in Init, or the last not in Unsafe
    errors: Array  # their squares sum to the cost
    jacobian: Array  # by the unknowns


class Shooting:
    """The unknowns are the numbers of a `Guess` that may vary, each in its own unit.

    `low` and `high` bound them. The modes in which the segments start stay fixed.
    """

    def __init__(
        self,
        simulator: Meter,
        path: Sequence[Segment],
        runs: Sequence[Trajectory],
        ends: tuple[Piece, Piece],
        scale: Array,
        weight: float,
    ) -> None:
        """`runs` are the simulations of `path`, with sensitivities. `ends` are parts of Init and Unsafe."""
        self._simulator, self._scale, self._steepness = simulator, scale, math.sqrt(weight)
        self._modes = [segment.start.mode for segment in path]
        self._given = Guess(np.array([start.x for start, _ in path]), np.array([time for _, time in path]))
        self._packed = self._given.packed()
        init, unsafe = ends
        self._to_init = Pull(init, scale, path[0].start.x, self._steepness, limits=False)
        self._to_unsafe = Pull(unsafe, scale, runs[-1].end.x, self._steepness, limits=True)

        speed = np.mean(np.linalg.norm([run.rate / scale for run in runs], axis=1))
        self.time_unit = float(decade(_UNITS_PER_TIME / speed)) if 1 / _HUGE < speed < _HUGE else 1.0
        low, high = self._limits(init)
        self._free = np.flatnonzero(low < high)
        self._units = np.tile(np.append(scale, self.time_unit), len(path))[self._free]
        self.start, self.low, self.high = (
            vector[self._free] / self._units for vector in (self._packed, low, high)
        )
        self._lay_out_jacobian()
        self.first = self._assess(self._given, runs)

    def guess(self, unknowns: Array) -> Guess:
        vector = self._packed.copy()
        vector[self._free] = unknowns * self._units
        return self._given.unpack(vector)

    def simulate(self, guess: Guess) -> SimulatedPath | None:
        """None as soon as one segment fails."""
        runs = []
        for mode, x, length in zip(self._modes, guess.points, guess.lengths.tolist(), strict=True):
            runs.append(run := self._simulator.run(State(mode, x), max(length, 0.0), sensitivity=True))
            if run.status is not Status.DONE:
                return None
        return self._assess(guess, runs)

    def modes_agree(self, path: SimulatedPath) -> bool:
        """Whether each segment ends in the mode in which the next gets going. The residuals cannot tell."""
        return all(
            before.end.mode in (mode, *(jump.target for jump in after.jumps if jump.time == 0))
            for before, after, mode in zip(path.runs, path.runs[1:], self._modes[1:], strict=False)
        )

    def _assess(self, guess: Guess, runs: Sequence[Trajectory]) -> SimulatedPath | None:
        size = len(self._scale)
        ends = np.array([run.end.x for run in runs])
        by_point, by_length = (
            np.array([run.sensitivity for run in runs]),
            np.array([run.rate for run in runs]),
        )
        motion = np.concatenate((by_point, by_length[..., None]), axis=2)  # the derivatives of each end
        first, first_slopes = self._to_init(guess.points[0])
        last, last_slopes = self._to_unsafe(ends[-1])
        gaps = (ends[:-1] - guess.points[1:]) / self._scale
        errors = np.concatenate([first, self._steepness * gaps.ravel(), last])
        jacobian = self._blank.copy()
        jacobian[: len(first), :size] = first_slopes
        jacobian.put(self._blocks, motion[:-1] * self._gap_weights)
        jacobian[len(errors) - len(last) :, -size - 1 :] = last_slopes.dot(motion[-1])
        jacobian = jacobian.take(self._free, axis=1) * self._units
        if not errors.dot(errors) + np.vdot(jacobian, jacobian) < _HUGE:
            return None
        near = last.dot(last) <= self._to_unsafe.at_most and first.dot(first) <= self._to_init.at_most
        return SimulatedPath(guess, runs, gaps, near, errors, jacobian)

    def _limits(self, init: Piece) -> tuple[Array, Array]:
        space = invariant_boxes(init.system)
        count, given = len(self._modes), self._packed
        longest = _MAX_GROWTH * max(self._given.lengths.sum(), self.time_unit)
        low = Guess(np.tile(space.low.min(axis=0), (count, 1)), np.zeros(count))
        high = Guess(np.tile(space.high.max(axis=0), (count, 1)), np.full(count, longest))
        first_low, first_high = start_limits(init)
        low.points[0] = np.maximum(low.points[0], first_low)
        high.points[0] = np.minimum(high.points[0], first_high)
        return np.minimum(low.packed(), given), np.maximum(high.packed(), given)

    def _lay_out_jacobian(self) -> None:
        """Gap i depends on all of segment i, and in a constant way on the start point of segment i + 1."""
        count, size = len(self._modes), len(self._scale)
        rows = self._to_init.size + np.arange((count - 1) * size).reshape(-1, size)
        columns = np.arange(count * (size + 1)).reshape(count, size + 1)
        self._gap_weights = (self._steepness / self._scale)[:, None]
        self._blank = np.zeros((self._to_init.size + rows.size + self._to_unsafe.size, columns.size))
        self._blank[rows, columns[1:, :-1]] = -self._gap_weights.T
        self._blocks = (rows[:, :, None] * columns.size + columns[:-1, None, :]).ravel()
