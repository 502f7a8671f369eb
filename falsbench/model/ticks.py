"""How long one simulation of a sampled model may be, so that its samples and gradients fit in memory."""

import math

from falsbench.errors import InputError
from falsbench.limits import MAX_TICK_VALUES, MAX_TICKS
from falsbench.model.automaton import Automaton


def longest_duration(model: Automaton) -> float:
    rate = _tick_rate(model)
    return _most_ticks(model) / rate if rate else math.inf


def ticks_in(model: Automaton, duration: float) -> float:
    return abs(duration) * _tick_rate(model)


def check_ticks(model: Automaton, duration: float) -> None:
    """Half a tick more passes, since a replay may run a moment longer."""
    if not model.has_schedule:
        return
    ticks, most = ticks_in(model, duration), _most_ticks(model)
    if ticks > most + 0.5:
        cause = "" if most == MAX_TICKS else f" with {_width(model):,} variables and inputs"
        raise InputError(
            f"too many ticks in a simulation of length {abs(duration):g}: {ticks:,.0f}, and the limit{cause}"
            f" is {most:,}; simulate for at most {longest_duration(model):g}, or give a longer 'every'"
        )


def _tick_rate(model: Automaton) -> float:
    """Blocks and components that always tick together count once."""
    clocks = {(block.every, block.offset % block.every) for block in model.periodic}
    clocks |= {(part.every, 0.0) for part in model.components if part.every}
    return sum(1 / every for every, _ in clocks)


def _most_ticks(model: Automaton) -> int:
    return min(MAX_TICKS, MAX_TICK_VALUES // _width(model))


def _width(model: Automaton) -> int:
    return max(len(model.states) + len(model.inputs), 1)
