"""Checks of the settings that methods and optimizers take, before any run."""

import math
import warnings
from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real

from falsbench.errors import InputError, unknown
from falsbench.limits import MAX_SHOT, check_count
from falsbench.problem.problem import Problem

HORIZON = "horizon"


def require_number(key: str, value: object, *, zero: bool = False) -> None:
    """A finite number above zero, or from zero on."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < 0 or (value == 0 and not zero):  # type: ignore[operator]
        raise InputError(f"{key}: expected a number {'of at least' if zero else 'above'} 0, not {value!r}")


def require_share(key: str, value: object) -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) <= 1:
        raise InputError(f"{key}: expected a share from 0 to 1, not {value!r}")


def require_count(key: str, value: object, *, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{key}: expected a whole number of at least {least}, not {value!r}")


def require_flag(key: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{key}: expected true or false, not {value!r}")


def require_choice(key: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key}: {unknown('value', str(value), choices)}")


def require_segments(problem: Problem) -> None:
    """For multiple shooting, whose matrices have a row and a column for each coordinate."""
    if problem.system.has_delays:
        raise InputError(
            "it cuts trajectories into segments, and a segment lacks the past that the model's delay reads;"
            " use guided, or a peer such as cmaes"
        )
    check_count(len(problem.system.coordinates), MAX_SHOT, "variables and pieces of inputs for this method")


def preload(*libraries: str) -> None:
    """Import what a run will need, so that the wall time of the first does not include it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cma remarks on plotting
        for library in libraries:
            import_module(library)


def require_extra(extra: str, *libraries: str) -> None:
    """As `preload`, for those that only an extra installs."""
    try:
        preload(*libraries)
    except ImportError as error:
        raise InputError(f"it needs an extra: pip install 'falsbench[{extra}]' ({error})") from None


def require_time_bound(value: object) -> None:
    if value not in (HORIZON, None):
        require_number("method.T", value)


def time_bound(setting: float | str | None, problem: Problem) -> float:
    """The T of a method that needs one."""
    if setting is not None and not isinstance(setting, str):
        return float(setting)
    if problem.requirement and problem.requirement.formula.is_bounded:
        return min(problem.horizon or math.inf, problem.requirement.formula.lookahead)
    if problem.horizon is None:
        raise InputError(
            "method.T: this method needs a time bound, and the model has no horizon; "
            "give method.T=, or use a method that needs none, such as guided"
        )
    return problem.horizon
