"""The limits of one run."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from falsbench.errors import InputError, unknown

LIMITS = ("sim_time", "horizons", "wall_time", "simulations")
# In seconds. The first ends a search that nothing else would; the second is there to catch a hang.
WALL_TIME_ALONE = 120.0
WALL_TIME_BESIDE_A_LIMIT = 3600.0


def check_budget(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name not in LIMITS:
            raise InputError(f"budget: {unknown('limit', str(name), LIMITS)}")
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0
        ):
            raise InputError(f"budget.{name}: expected a positive number, not {value!r}")
    if (count := given.get("simulations")) not in (None, math.inf) and count != int(count):
        raise InputError(f"budget.simulations: expected a whole number, not {count!r}")


def resolve_budget(given: Mapping[str, Any], model: str, horizon: float | None) -> dict[str, float | None]:
    """`sim_time` and `wall_time`, where None is no limit, and `simulations` if they are limited.

    Only here does a budget meet the horizon.
    """
    check_budget(given)
    sim_time, horizons, wall_time, simulations = (given.get(name) for name in LIMITS)
    if sim_time is None and horizons is not None:
        if horizon is None:
            raise InputError(f"budget.horizons: {model} has no horizon; give budget.sim_time instead")
        sim_time = horizons * horizon
    if wall_time is None:
        wall_time = WALL_TIME_ALONE if sim_time is None and simulations is None else WALL_TIME_BESIDE_A_LIMIT
    limits = {"sim_time": sim_time, "wall_time": wall_time}
    times = {name: None if limit in (None, math.inf) else float(limit) for name, limit in limits.items()}
    return times if simulations in (None, math.inf) else {**times, "simulations": int(simulations)}
