"""What the cost of a run is counted in, and how much a run that failed tells in each unit."""

import math
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import NamedTuple

from falsbench.errors import InputError, unknown
from falsbench.sweep.storage.record import Record, simulation_count

_ROUNDING = 1e-9


class Unit(NamedTuple):
    key: str  # of the limit in a budget
    name: str
    short: str  # as after "in"
    heading: str
    cost: Callable[[Record], float]

    def limit(self, record: Record) -> float:
        budget = record["settings"].get("budget")
        limit = budget.get(self.key) if isinstance(budget, dict) else None
        return limit if isinstance(limit, int | float) else math.inf

    def reach(self, record: Record) -> float:
        """The cost up to which the run had no success. One that gave up or crashed would never have one."""
        if record["status"] == "falsified":
            return self.cost(record)
        if (spent := spent_unit(record)) is None:
            return math.inf
        # A budget of simulations may stop a run with a few left, and that is no reason to doubt its failure.
        is_own = spent is self and self.limit(record) < math.inf
        return max(self.cost(record), self.limit(record)) if is_own else self.cost(record)


SIMULATIONS = Unit("simulations", "number of simulations", "simulations", "simulations", simulation_count)
SIM_TIME = Unit("sim_time", "simulated time", "simulated time", "sim. time", itemgetter("sim_time"))
WALL_TIME = Unit("wall_time", "wall time", "wall time", "seconds", itemgetter("wall_time"))
UNITS = {unit.key: unit for unit in (SIMULATIONS, SIM_TIME, WALL_TIME)}


def in_words(units: Iterable[Unit]) -> str:
    return " or ".join(sorted({unit.short for unit in units}))


def unit_named(key: object, where: str = "cost") -> Unit:
    if not isinstance(key, str) or key not in UNITS:
        raise InputError(f"{where}: {unknown('unit', str(key), UNITS)}")
    return UNITS[key]


def spent_unit(record: Record) -> Unit | None:
    """That of the budget which stopped a failed run. A record of the first release shows it by its costs."""
    if record["status"] != "exhausted":
        return None
    if stop := record.get("stopped_by"):
        return UNITS.get(stop.removeprefix("budget."))
    return next((u for u in UNITS.values() if u.cost(record) >= (1 - _ROUNDING) * u.limit(record)), None)
