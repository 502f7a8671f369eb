"""The chance of a violation, however small."""

from typing import cast

from falsbench.errors import InputError
from falsbench.model.model import Model
from falsbench.problem.problem import problem_of
from falsbench.search.settings import require_count
from falsbench.studies.estimation.method import Estimation, Tallied
from falsbench.studies.estimation.result import Estimated, estimated
from falsbench.studies.runs import PathLike, Runs, varied

__all__ = ["Estimated", "estimate"]


def estimate(
    model: Model | PathLike,
    requirement: PathLike | None = None,
    simulations: int = 5000,
    seed: int = 1,
    *,
    out: PathLike | None = None,
) -> Estimated:
    """The chance of a violation by the horizon, under the model's distributions, with a 95 % interval.

    Init is uniform, and the chance is conditional on the constraints on inputs. With a folder `out` the run
    is stored, and not made twice. An interrupt carries the estimate so far, as `estimated`.
    """
    require_count("simulations", simulations)
    model = varied(model, requirement)
    _check(model)
    names = model.name, model.requirement.name if model.requirement else None
    try:
        record = Runs(out).run(model, Estimation(), seed=seed, simulations=simulations)
    except KeyboardInterrupt as interrupt:
        if (progress := vars(interrupt).get("progress")) and progress.answer:
            so_far = estimated(*names, progress.answer, progress.simulations, None, is_whole=False)
            vars(interrupt)["estimated"] = so_far
        raise
    answer = cast(Tallied, record.get("answer"))
    if answer["ruled_out"] and not answer["draws"]:
        raise InputError(f"{model.name}: assume: it held in none of {answer['ruled_out']:,} simulations")
    return estimated(*names, answer, record["simulations"], record["witness"], is_whole=True)


def _check(model: Model) -> None:
    if model.leaves_choices and model.searches_choices:
        raise InputError(
            f"{model.name}: it leaves choices open, and those have no distribution. Make them inputs or"
            " uncertain constants, or take the usual ones with load_model(..., choices=False)"
        )
    if open_ones := [name for name, signal in model.inputs.items() if signal.has_open_count]:
        raise InputError(
            f"{model.name}: the chance depends on the pieces of {', '.join(open_ones):.200}, and"
            " 'pieces: any' leaves them open. Give a number of pieces, or choose another instance"
        )
    if model.requirements and not model.requirement:
        names = ", ".join([*model.requirements, *["unsafe"] * bool(model.unsafe)])
        raise InputError(f"{model.name}: name the requirement to estimate, one of {names:.300}")
    if problem_of(model).property.is_endless and not model.horizon:
        raise InputError(f"{model.name}: a chance is that of a violation by some time; give a horizon")
