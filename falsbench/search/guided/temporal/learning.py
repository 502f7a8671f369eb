"""Slopes of the margins without the equations: from whole traces, and from the differences between trials."""

from collections.abc import Sequence

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.search.guided.temporal.stage import Stage, Trial

_FITTED, _COMPARED = 10, 40  # the nearest trials that each of the two ways learns from
_RIDGE = 1.0  # on the weights of standardized outputs and inputs
_CONSTANT = 1e-9  # a spread that is less than this share of the mean
_KNOTS = 6  # of the smooth part of a correction, over the length of an input
_SPANS = 20  # of time, each of which is corrected by the pieces that have begun


def nearest(anchor: Trial, trials: Sequence[Trial], count: int) -> list[Trial]:
    """Of those from the same part of Init."""
    alike = [each for each in trials if each.piece is anchor.piece and each.start.mode == anchor.start.mode]
    return sorted(alike, key=lambda each: float(np.sum((each.point - anchor.point) ** 2)))[:count]


def learnt_slopes(stage: Stage, anchor: Trial, trials: Sequence[Trial]) -> Array:
    """Those of a linear system, fitted so that outputs and inputs give the next outputs and the margins."""
    trials, count = nearest(anchor, trials, _FITTED) or [anchor], anchor.outputs.shape[1]
    causes = np.vstack([np.hstack([each.outputs[:-1], each.inputs]) for each in trials])
    effects = np.vstack([np.hstack([np.diff(each.outputs, axis=0), each.margins.T]) for each in trials])
    is_whole = np.isfinite(causes).all(axis=1) & np.isfinite(effects).all(axis=1)
    slopes = np.zeros((*anchor.margins.shape, len(anchor.point)))
    if not is_whole.any():
        return slopes
    weights = _regression(causes[is_whole], effects[is_whole])
    onward = np.eye(count) + weights[:count, :count]
    # A fit may be unstable by chance, so it is held to one e-fold over the whole length.
    onward /= max(1.0, np.abs(np.linalg.eigvals(onward)).max(initial=0.0) / (1 + 1 / stage.goal.cells))
    weights[:count, :count] = onward
    by_point = np.vstack(
        [stage.start_slopes(anchor)[:count], np.zeros((anchor.inputs.shape[1], len(anchor.point)))]
    )
    for cell, of_inputs in enumerate(stage.input_slopes(anchor)):
        by_point[count:] = of_inputs
        effect = weights @ by_point
        by_point[:count], slopes[:, cell] = effect[:count], effect[count:]
    return slopes


def _regression(causes: Array, effects: Array) -> Array:
    """A row for each effect."""
    mean, spread = causes.mean(axis=0), causes.std(axis=0)
    spread = np.where(spread > _CONSTANT * np.abs(mean), spread, np.inf)
    standard = (causes - mean) / spread
    gram = standard.T @ standard + _RIDGE * np.eye(len(mean))
    return np.nan_to_num(np.linalg.solve(gram, standard.T @ effects).T / spread, posinf=0.0, neginf=0.0)


def corrected(stage: Stage, slopes: Array, anchor: Trial, trials: Sequence[Trial], doubt: float) -> Array:
    """The slopes, changed so that they explain what other trials did, as in Broyden's method.

    The change is small and smooth in time, and gives no piece of an input an effect before it begins. A far
    trial counts for less, the more so the greater the `doubt`.
    """
    others = [each for each in nearest(anchor, trials, _COMPARED + 1) if (each.point != anchor.point).any()]
    if not others:
        return slopes
    steps = np.array([each.point - anchor.point for each in others])
    surprises = np.nan_to_num(
        np.stack([each.margins - anchor.margins for each in others], -1) - slopes @ steps.T
    )
    owners, times = stage.timing
    hats = np.maximum(
        1 - np.abs(times[:, None] / (stage.length or 1.0) * (_KNOTS - 1) - np.arange(_KNOTS)), 0
    )
    smooth = np.hstack([hats * (owners == owner)[:, None] for owner in range(max(owners.max(), 0) + 1)])
    beginnings = np.unique(times)
    beginnings = beginnings[:: -(-len(beginnings) // _SPANS)]
    firsts = stage.edges[1:].searchsorted(beginnings * (1 + _CONSTANT), "right") * (beginnings > 0)
    slopes = slopes.copy()
    for first, end, until in zip(firsts, [*firsts[1:], None], [*beginnings[1:], np.inf], strict=True):
        has_begun = times < until
        begun = steps * has_begun
        spread = (begun + begun @ smooth @ smooth.T) * has_begun
        squares = np.einsum("ij,ij->i", begun, begun)
        noise = doubt * squares * np.sqrt(squares / max(has_begun.sum(), 1)) + _CONSTANT
        slopes[:, first:end] += surprises[:, first:end] @ np.linalg.solve(
            spread @ begun.T + np.diag(noise), spread
        )
    return slopes
