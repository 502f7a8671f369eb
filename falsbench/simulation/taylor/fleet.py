"""A machine for each island of a core, so that an event expands only the flows of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.core import Core
from falsbench.model.islands import Island, islands_of
from falsbench.simulation.taylor.compiler.program import build_program
from falsbench.simulation.taylor.history import JUMP
from falsbench.simulation.taylor.machine import Machine

_AGREEMENT = 1e-9  # of a row that several islands have, relative to its size


class Arrival(NamedTuple):
    """In the terms of the whole core."""

    digits: list[int]
    x: Array
    rate: Array
    log: bytes


class _Vessel(NamedTuple):
    island: Island
    machine: Machine
    locations: NDArray[np.intp]  # of the whole core
    reports: NDArray[np.bool_]  # by location: no earlier island has it


class Fleet:
    """It is empty for a core that has no islands."""

    def __init__(self, core: Core, watches_unsafe: bool) -> None:
        self._size, self._vessels = len(core.names), list[_Vessel]()
        firsts = np.cumsum([0, *(len(part.modes) for part in core.parts)])
        is_new = np.ones(firsts[-1], bool)
        for island in islands_of(core, watches_unsafe):
            program = build_program(island.core, watches_unsafe, False)
            machine = Machine(island.core, program, False, 0, watches_unsafe=watches_unsafe)
            locations = np.concatenate([np.arange(firsts[part], firsts[part + 1]) for part in island.parts])
            self._vessels.append(_Vessel(island, machine, locations, is_new[locations]))
            is_new[locations] = False

    def __len__(self) -> int:
        return len(self._vessels)

    def run(
        self, start: Array, digits: Sequence[int], finish: Callable[[Machine], int | None]
    ) -> Arrival | None:
        """`finish` runs a machine and counts its jumps, or gives None if it ends early.

        Only the whole core can tell what then happens, or if copies of what islands share drift apart.
        """
        x, rate, ends, logs = np.full(self._size, np.nan), np.zeros(self._size), dict[int, int](), []
        for (_, rows, parts), machine, locations, reports in self._vessels:
            machine.start[...] = np.take(start, rows[: len(machine.start)])
            machine.place([digits[part] for part in parts])
            if (jumps := finish(machine)) is None:
                return None
            if (abs(x[rows] - machine.x) > _AGREEMENT * machine.work.sizes).any():
                return None
            if any(
                ends.setdefault(part, digit) != digit
                for part, digit in zip(parts, machine.digits, strict=True)
            ):
                return None
            x[rows], rate[rows] = machine.x, machine.rate
            log = machine.work.jumps.view(np.ndarray)[:jumps]
            logs.append(log := log[reports[log["source"]]])
            log["source"], log["target"] = locations[log["source"]], locations[log["target"]]
        return Arrival([ends[part] for part in range(len(digits))], x, rate, _merged(logs))


def _merged(logs: list[NDArray[np.void]]) -> bytes:
    """Jumps whose times differ by rounding are of one instant, and there the lower location goes first.

    Those of one island keep their order, since one may have set off the next.
    """
    log = np.frombuffer(b"".join(each.tobytes() for each in logs), JUMP)
    by_time = np.argsort(log["time"], kind="stable")
    times = log["time"][by_time]
    is_first = np.diff(times, prepend=-np.inf) > BORDER * times
    instants = np.empty(len(log), np.intp)
    instants[by_time] = np.cumsum(is_first) - 1
    # Each waits for the highest location that its island has had so far at this instant.
    turns = instants * (log["source"].max(initial=0) + 1) + log["source"]
    for own in np.split(turns, np.cumsum([len(each) for each in logs[:-1]])):
        np.maximum.accumulate(own, out=own)
    order = np.argsort(turns, kind="stable")
    merged = log[order]
    merged["time"] = times[is_first][instants[order]]
    return merged.tobytes()
