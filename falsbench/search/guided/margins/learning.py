"""Slopes of the margins without the equations, from a linear system that is fitted to whole traces."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.search.guided.margins.grid import MOST_OUTPUTS, Grid, Trial

_FITTED = 10  # the nearest trials, which it learns from
_RIDGE = 0.2  # on the weights of standardized outputs and inputs
_SECANTS = 4  # the nearest trials, whose margins a corrected model is to meet
_CURVATURE = (
    0.3  # the variance that is left of a difference over whole ranges, as a share of that of its slopes
)
_LEAST_SHARE = 0.1  # of the mean square of a margin's slopes, by which any that is not zero may be off
_MOST_SLOPES = 5e7
_BESIDE = 1e-9  # of a time: so far from an edge is one of its sides
_CONSTANT = 1e-9  # a spread that is less than this share of the mean


def _nearest(anchor: Trial, trials: Sequence[Trial]) -> list[Trial]:
    """Of those from the same part of Init."""
    alike = [each for each in trials if each.piece is anchor.piece and each.start.mode == anchor.start.mode]
    return sorted(alike, key=lambda each: float(np.sum((each.point - anchor.point) ** 2)))[:_FITTED]


def fits_in_memory(grid: Grid) -> bool:
    """The slopes of each state and input in each bin, of which the system may have two of each."""
    model = grid.problem.system.automaton
    outputs = min(len(model.variables) + len(model.outputs), MOST_OUTPUTS)
    return 2 * (outputs + len(model.inputs)) * grid.violations.bins * grid.size <= _MOST_SLOPES


def learnt_slopes(grid: Grid, anchor: Trial, trials: Sequence[Trial], of_inputs: Array) -> Array:
    """Those of a linear system, fitted so that state and inputs give the next state and the margins.

    `of_inputs` has the slopes of the inputs in each bin, by the point and then by any further unknowns.
    """
    trials = _nearest(anchor, trials) or [anchor]
    states = [_states(grid, each) for each in trials]
    causes = np.vstack([np.hstack([own[:-1], each.inputs]) for own, each in zip(states, trials, strict=True)])
    changes, count = np.vstack([np.diff(own, axis=0) for own in states]), states[0].shape[1]
    margins = np.where(grid.is_measured, 0.0, np.vstack([each.margins.T for each in trials]))
    effects = np.hstack([changes, margins])
    is_whole = np.isfinite(causes).all(axis=1) & np.isfinite(effects).all(axis=1)
    if not is_whole.any():
        return np.zeros((*anchor.margins.shape, of_inputs.shape[2]))
    weights = _regression(causes[is_whole], effects[is_whole])
    onward = np.eye(count) + weights[:count, :count]
    # A fit may be unstable by chance, so it is held to one e-fold over the whole length.
    onward /= max(1.0, np.abs(np.linalg.eigvals(onward)).max(initial=0.0) / (1 + 1 / grid.violations.bins))
    of_start, of_states = grid.start_slopes(anchor), np.zeros((len(of_inputs) + 1, count, of_inputs.shape[2]))
    of_states[0, : len(of_start), : len(anchor.point)] = of_start
    of_states[1:] = weights[:count, count:] @ of_inputs
    for earlier, later in pairwise(of_states):
        later += onward.dot(earlier)
    slopes = weights[count:, :count] @ of_states[:-1] + weights[count:, count:] @ of_inputs
    slopes = slopes.transpose(1, 0, 2).copy()
    if grid.is_measured.any() and anchor.judged is not None:
        # A measure depends on the outputs of other bins too, so it gets its slopes by the chain rule.
        fitted = _Fitted(
            grid, anchor, np.hstack([of_states[:, : len(of_start)], [*of_inputs, of_inputs[-1]]])
        )
        slopes[grid.is_measured] = grid.margin_slopes(anchor, fitted)[grid.is_measured]
    return slopes


def _states(grid: Grid, trial: Trial) -> Array:
    """At each edge. Where the outputs hide a part of the state, the bin before tells of that."""
    outputs, inputs = trial.outputs, trial.inputs
    if not grid.hides_state:
        return outputs
    return np.hstack(
        [outputs, np.diff(outputs, axis=0, prepend=outputs[:1]), np.vstack([inputs[:1], inputs])]
    )


def corrected(slopes: Array, anchor: Trial, trials: Sequence[Trial]) -> Array:
    """So that they nearly give the margins of the nearest trials, as in Broyden's method.

    Each margin has a Bayesian regression of its own, in which a greater slope may be further off.
    """
    others = [each for each in _nearest(anchor, trials) if (each.point != anchor.point).any()][:_SECANTS]
    if not others:
        return slopes
    rows, count = slopes.reshape(-1, slopes.shape[-1]), len(others)
    steps = np.array([each.point - anchor.point for each in others])
    changes = np.array([(each.margins - anchor.margins).ravel() for each in others]).T
    errors = np.nan_to_num(changes - rows @ steps.T, posinf=0.0, neginf=0.0)
    variances = rows**2 + _LEAST_SHARE * np.mean(rows**2, axis=1, keepdims=True) * (rows != 0)
    variances = np.nan_to_num(variances / variances.max(axis=1, keepdims=True))
    covariances = (variances @ (steps[:, None] * steps).reshape(count**2, -1).T).reshape(-1, count, count)
    noise = _CURVATURE * np.abs(steps).max(axis=1) ** 2 + _CONSTANT**0.5
    covariances += (covariances * noise + _CONSTANT) * np.eye(count)
    weights = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return (rows + variances * (weights @ steps)).reshape(slopes.shape)


class _Fitted:
    """`Derivatives`, from the slopes of the outputs and the inputs by the point at each edge of the grid."""

    def __init__(self, grid: Grid, anchor: Trial, slopes: Array) -> None:
        assert anchor.judged is not None
        core, widths = anchor.judged.core, grid.space.widths(anchor.piece)
        self._grid, self._slopes, self._count = (
            grid,
            slopes / np.where(widths > 0, widths, np.inf),
            anchor.outputs.shape[1],
        )
        self._rows = [*grid.output_rows(core), *(each.first for each in core.inputs)]

    def __call__(self, times: Array, sides: Array, normals: Array) -> Array:
        grid, found = self._grid, np.zeros((len(times), self._grid.size))
        places = times * (1 + _BESIDE * sides) / (grid.edges[1] or 1.0)
        bins = np.minimum(places.astype(np.intp), grid.violations.bins - 1)
        for position, row in enumerate(self._rows):
            if normals[:, row].any():
                # Outputs go straight from edge to edge, and inputs in steps.
                shares = (places - bins)[:, None] * (position < self._count)
                first, last = self._slopes[bins, position], self._slopes[bins + 1, position]
                found[:, grid.free] += normals[:, [row]] * (first + shares * (last - first))
        return found


def _regression(causes: Array, effects: Array) -> Array:
    """A row for each effect."""
    mean, spread = causes.mean(axis=0), causes.std(axis=0)
    spread = np.where(spread > _CONSTANT * np.abs(mean), spread, np.inf)
    standard = (causes - mean) / spread
    gram = standard.T @ standard + _RIDGE * np.eye(len(mean))
    return np.nan_to_num(np.linalg.solve(gram, standard.T @ effects).T / spread, posinf=0.0, neginf=0.0)
