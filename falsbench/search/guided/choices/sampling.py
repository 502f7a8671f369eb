"""Random picks for a stay or a move, and a length for the stay."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from falsbench.formulas.condition import all_of
from falsbench.formulas.expression import symbols
from falsbench.formulas.intervals import EVERYTHING, Box, Interval, enclose
from falsbench.formulas.numeric import Array
from falsbench.model.choice import Choice
from falsbench.model.system import State
from falsbench.simulation.choices.rules import Rules

_AT_AN_END = 0.3  # the chance of each end of a range
_POWERS = (-2.0, 3.0)  # of ten: how far a pick goes where it has no limit
_OVERSHOOT = (1.05, 2.0)  # of a stay, beyond the time at which it is expected to meet a border
_FAR_BEYOND = 100.0  # times the size of a limit
_SOON = 1e-6  # units of time: a border that near is the one that the state is on
_TO_A_BORDER = 0.7  # the share of stays that aim at one, where flows are not constant


class ChoiceSampler:
    def __init__(self, rules: Rules, rng: np.random.Generator, unit: float) -> None:
        self._rules, self._rng, self._unit = rules, rng, unit
        self._constant_box = lru_cache(None)(lambda choice: enclose(choice.limits) or {})
        self._input_box = lru_cache(None)(self._box_of_inputs)
        system = rules.system
        flows = [system.automaton.flow, *(mode.flow for part in system.parts for mode in part.modes)]
        read = set(symbols(rate for flow in flows for rate in flow.values()))
        self.has_constant_rates = read <= set(rules.opening.picks) and not system.automaton.has_schedule
        self.steers_flows = not read.isdisjoint(rules.opening.picks)
        self._forced = [
            each.choice for each in rules.base.automaton.transitions if not each.option and each.choice.values
        ]

    def for_stay(self, state: State) -> State:
        x = self.within(state.x, [*self._forced, *self._rules.situation(state.mode).choices])
        for name, interval in self._input_box(state.mode).items():
            x[self._rules.place[name]] = self._draw(interval)
        return State(state.mode, x)

    def within(self, x: Array, choices: Sequence[Choice]) -> Array:
        x, rules = x.copy(), self._rules
        for choice in choices:
            if choice.is_constant:
                box = self._constant_box(choice)
            else:
                now = {name: (x[k], x[k]) for name, k in rules.place.items() if name not in choice.picks}
                box = enclose(choice.limits, now) or {}
            for pick in choice.picks:
                x[rules.place[pick]] = self._draw(box.get(pick, EVERYTHING), beyond=not choice.is_constant)
        return rules.settled(x, choices)

    def length(self, state: State, effort: int) -> float:
        """A little past a border that the state heads for; or any, and longer as the `effort` grows."""
        rules, rng = self._rules, self._rng
        if any(mode.timeless for mode in rules.situation(state.mode).own):
            return 0.0
        longest = self._unit * (10 + effort)
        if self.has_constant_rates or rng.random() < _TO_A_BORDER:
            margins = rules.conditions.margins(state.mode, state.x[None])[0][0]
            times = -margins / (rules.conditions.normals(state.mode, state.x) @ self._rates(state))
            latest = np.inf if self.has_constant_rates else longest
            times = times[(times > _SOON * self._unit) & (times < latest)]
            if len(times):
                return float(rng.choice(times) * rng.uniform(*_OVERSHOOT))
        return float(self._unit * (longest / self._unit) ** rng.random())

    def _rates(self, state: State) -> Array:
        system = self._rules.system
        digits = zip(system.parts, system.numbering.digits(state.mode), strict=True)
        rates = np.zeros(len(state.x))
        for flow in (system.automaton.flow, *(part.modes[digit].flow for part, digit in digits)):
            function = self._rules.function(
                tuple(flow.values()), None if self.has_constant_rates else state.mode
            )
            rates[self._rules.places(flow)] = function(state.x)
        if system.clock is not None:
            rates[system.clock] = 1.0
        return rates

    def _box_of_inputs(self, mode: int) -> Box:
        rules = self._rules
        ranges = {name: rules.base.inputs[name].range for name in rules.opening.free_inputs}
        box = ranges and enclose(all_of(each.invariant for each in rules.situation(mode).own), ranges)
        return {name: (box or ranges)[name] for name in ranges}

    def _draw(self, interval: Interval, beyond: bool = False) -> float:
        """With `beyond` an end is overshot, so that the value stays on a limit that moves."""
        (low, high), rng = interval, self._rng
        far = 10 ** rng.uniform(*_POWERS)
        if low == -np.inf:
            low = min(high, 0.0) - far
        if high == np.inf:
            high = max(interval[0], 0.0) + far
        if (draw := rng.random()) < 2 * _AT_AN_END:
            spare = beyond * _FAR_BEYOND * max(abs(low), abs(high), 1.0)
            return low - spare if draw < _AT_AN_END else high + spare
        return rng.uniform(low, high)
