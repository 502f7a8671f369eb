"""The question put to a method: which scenario of the space lacks the property?"""

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.model.ticks import check_ticks
from falsbench.problem.geometry.read_only import ReadOnly
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.property import property_of
from falsbench.problem.space import space_of


class Problem(ReadOnly):
    """Building one checks that the model can be searched. It holds nothing of any run."""

    def __init__(self, model: Model) -> None:
        _check_question(model)
        self.system, self.horizon, self.requirement = model.system, model.horizon, model.requirement
        self.space = self.box = space_of(model)
        self.property = property_of(model)
        check_ticks(model, self.property.least_length)
        self.init, self.unsafe = self.space.pieces, self.property.unsafe
        self.searches_choices = model.leaves_choices and model.searches_choices
        self._seal()

    def init_box(self, piece: Piece) -> tuple[Array, Array]:
        return self.space.box(piece)

    def sample_init(self, rng: np.random.Generator) -> State:
        return self.space.sample(rng)


def problem_of(model: Model) -> Problem:
    """The same one each time."""
    return model.cache.get("problem") or model.cache.setdefault("problem", Problem(model))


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
