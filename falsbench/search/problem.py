"""The question put to a method: which start in Init leads to Unsafe, or violates the requirement?"""

import math
from functools import cached_property

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.intervals import enclose
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.search.geometry.box import SearchBox
from falsbench.search.geometry.read_only import ReadOnly, ReadOnlyList, read_only
from falsbench.search.geometry.sets import Piece, corners, pieces
from falsbench.simulation.limits import check_ticks

_ATTEMPTS = 200  # at drawing a state of Init, before Init counts as empty


class Problem(ReadOnly):
    """Building one checks that the model can be searched. It holds nothing of any run."""

    def __init__(self, model: Model) -> None:
        self.system, self.horizon = model.system, model.horizon
        self.requirement = model.requirement
        _check_question(model)
        check_ticks(model, _needed_duration(model))
        self.is_temporal = not model.unsafe  # the requirement is more than `always(CONDITION)`
        self.is_endless = not model.requirement or model.requirement.is_endless  # it has no time bound
        self.searches_choices = model.leaves_choices and model.searches_choices and not self.is_temporal
        self.init = pieces(self.system, self.system.init)
        self.unsafe = ReadOnlyList(pieces(self.system, self.system.unsafe))
        try:
            self.init = ReadOnlyList(piece for piece in self.init if piece.mode_set)
            self._init_boxes = {piece: self._start_box(piece) for piece in self.init}
            self._any_start = self.sample_init(np.random.default_rng(0))
        except InputError as error:
            raise InputError(f"{model.name}: init: {error}") from None
        self._seal()

    @cached_property
    def box(self) -> SearchBox:
        return SearchBox(self._init_boxes, self._any_start)

    def init_box(self, piece: Piece) -> tuple[Array, Array]:
        """The finite box in which to look for starts in a piece of Init."""
        return self._init_boxes[piece]

    def sample_init(self, rng: np.random.Generator) -> State:
        """A random state of Init. Each piece is equally likely."""
        for _ in range(_ATTEMPTS if self.init else 0):
            piece = self.init[rng.integers(len(self.init))] if len(self.init) > 1 else self.init[0]
            x = piece.sample(rng, *self.init_box(piece))
            if x is not None and (state := piece.place(x, rng)):
                return state
        raise InputError("Init is empty: no state was found in it that also meets its mode's invariant")

    def _start_box(self, piece: Piece) -> tuple[Array, Array]:
        system = self.system
        stated = dict(zip(system.coordinates, zip(piece.low, piece.high, strict=True), strict=True))
        boxes = [enclose(system.modes[mode].invariant, stated) or stated for mode in piece.modes]
        lows, highs = zip(*(corners(box, system.coordinates) for box in boxes), strict=True)
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        bounds = {**system.bounds, **system.modes[piece.modes[0]].bounds}
        spare_low, spare_high = piece.finite_box(*corners(bounds, system.coordinates))
        for name, width in zip(system.coordinates, high - low, strict=True):
            if not np.isfinite(width) and name not in bounds:
                raise InputError(f"Init does not bound {name}; give it a range in init or in bounds")
        low = np.where(np.isfinite(low), low, np.minimum(spare_low, high))
        return read_only(low), read_only(np.where(np.isfinite(high), high, np.maximum(spare_high, low)))


def _needed_duration(model: Model) -> float:
    """For which any search must be able to simulate."""
    if not (requirement := model.requirement):
        return model.horizon or 0.0
    if requirement.is_endless:
        return max(model.horizon or 0.0, requirement.formula.lookahead_of_parts)
    needed = requirement.formula.lookahead if requirement.formula.is_bounded else math.inf
    return min(model.horizon or math.inf, needed)


def _check_question(model: Model) -> None:
    if model.requirement is None and model.requirements:
        names = ", ".join([*model.requirements, *["unsafe"] * bool(model.unsafe)])
        raise InputError(f"{model.name}: choose what to search with model.requirement=, one of {names:.300}")
    if model.requirement is None and model.signal_box:
        raise InputError(f"{model.name}: it has no requirement; give a formula with model.requirement=")
    if model.requirement is None and not model.unsafe:
        raise InputError(
            f"{model.name}: unsafe: the model has no Unsafe; give one with model.unsafe=,"
            " or a formula with model.requirement="
        )
    if model.requirement and not model.horizon:
        formula = model.requirement.formula
        if not (formula.is_bounded or model.requirement.is_endless):
            raise InputError(
                f"{model.name}: an operator without bounds runs to the horizon; give model.horizon="
            )
