"""Descent on the robustness by a bundle method, which suits a function made of minima and maxima.

Each gradient gives a plane, and a step makes the highest of the recent planes least within a box. With one
plane that is descent by the gradient's signs.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from falsbench.evaluation.tally import Goal
from falsbench.formulas.numeric import Array
from falsbench.problem.property import Judged
from falsbench.search.peers.base import AttemptOver, judge_start
from falsbench.search.peers.gradient.terrain import Height, Place, Starts, Terrain, Visit

_DIFFERENCE = 0.01  # of a range: wide enough for the noise and the samples of a black box
_OVERSHOOT = 1.0  # of the robustness: so far below zero a step aims
_NO_SLOPE = 1e-9  # of the steepest


@dataclass(frozen=True, eq=False)
class _Sample(Visit):
    judged: Judged


class Bundle(Terrain[_Sample]):
    def __init__(self, starts: Starts, length: float, planes: int) -> None:
        self._starts, self._simulator, self._length = starts, starts.simulator, length
        self._planes = planes if self._simulator.exact_sensitivities else 1  # differences are too dear
        self._gradients: WeakKeyDictionary[_Sample, Array] = WeakKeyDictionary()

    def visit(self, place: Place, origin: _Sample | None = None) -> _Sample:
        self._starts.spend()
        judged = judge_start(self._simulator, place.start, self._length, trace=True)
        if judged.holds is False and self._simulator.goal is Goal.DISTINCT:
            raise AttemptOver
        # A trace that does not decide may have no margin only because it lacks its end, or a value.
        is_known = judged.holds is not None or judged.robustness > 0
        return _Sample(place, Height(0, judged.robustness if is_known else math.inf), judged)

    def step(self, best: _Sample, visits: list[_Sample], lower: Array, upper: Array) -> Array | None:
        if not math.isfinite(height := best.height.distance):
            return None
        others = [each for each in visits[::-1] if each is not best and math.isfinite(each.height.distance)]
        bundle = [best, *others[: self._planes - 1]]
        slopes = np.array([self._gradient(each) for each in bundle])
        ways = best.place.shares - np.array([each.place.shares for each in bundle])
        errors = np.array([each.height.distance for each in bundle]) + (slopes * ways).sum(axis=1) - height
        # Where the robustness is not convex a plane may pass above the best point, and is then put below it.
        offsets = -np.abs(errors)
        step = _lowest(offsets, slopes, lower, upper)
        if not (gain := -(offsets + slopes @ step).max()) > 0:
            return None
        # As in Polyak's rule: a robustness a little below zero is all that is needed.
        return step * min((1 + _OVERSHOOT) * height / gain, 1.0) if height > 0 else step

    def _gradient(self, sample: _Sample) -> Array:
        if sample not in self._gradients:
            if self._simulator.exact_sensitivities:
                gradient = self._starts.by_shares(sample.place, self._simulator.gradient(sample.judged))
            else:
                gradient = np.array(
                    [self._difference(sample, axis) for axis in range(len(sample.place.shares))]
                )
            self._gradients[sample] = np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
        return self._gradients[sample]

    def _difference(self, sample: _Sample, axis: int) -> float:
        place, step = sample.place, np.zeros(len(sample.place.shares))
        step[axis] = _DIFFERENCE if place.shares[axis] < 0.5 else -_DIFFERENCE
        beside = self._starts.moved(place, step)
        if np.array_equal(beside.shares, place.shares):
            return 0.0
        return (self.visit(beside).height.distance - sample.height.distance) / step[axis]


def _lowest(offsets: Array, slopes: Array, lower: Array, upper: Array) -> Array:
    """The step at which the highest of the planes `offsets + slopes @ step` is least."""
    from scipy.optimize import linprog

    if not (steepest := np.abs(slopes).max()):
        return np.zeros(len(lower))
    step, matters = np.zeros(len(lower)), np.abs(slopes).max(axis=0) > _NO_SLOPE * steepest
    if len(slopes) == 1:
        step[matters] = np.where(slopes[0] > 0, lower, upper)[matters]
    else:
        rows = np.column_stack([slopes[:, matters] / steepest, -np.ones(len(slopes))])
        bounds = np.column_stack([np.append(lower[matters], -np.inf), np.append(upper[matters], np.inf)])
        found = linprog(np.append(np.zeros(matters.sum()), 1.0), rows, -offsets / steepest, bounds=bounds)
        step[matters] = found.x[:-1] if found.success else 0.0
    return step
