"""From an automaton to its autonomous system: time and the values of inputs become hidden coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from falsbench.formulas.condition import rewrite
from falsbench.formulas.expression import ONE, ZERO, Expr, substitute, symbols
from falsbench.model.automaton import Automaton, Mode
from falsbench.model.inputs import TIME
from falsbench.model.sets import Region
from falsbench.model.system import System


def lower(model: Automaton) -> System:
    if model.inputs:
        model = _with_signals(model)
    modes = tuple(model.modes.values())
    system = System(
        model.variables, model.variables, model.inputs, modes, model.init, model.unsafe, model.bounds
    )
    ranges = {
        piece: signal.range for name, signal in model.inputs.items() for piece in signal.coordinates(name)
    }
    flows, starts = dict.fromkeys(ranges, ZERO), dict(ranges)
    bounded = any(TIME in box for box in (model.bounds, *(mode.bounds for mode in modes)))
    if TIME not in model.variables and (bounded or TIME in symbols(system.expressions())):
        flows[TIME], starts[TIME] = ONE, (0.0, 0.0)
    if not flows:
        return system
    return replace(
        system,
        coordinates=(*model.variables, *flows),
        modes=tuple(replace(mode, flow={**mode.flow, **flows}) for mode in modes),
        init=tuple(replace(region, box={**region.box, **starts}) for region in model.init),
        bounds={**model.bounds, **ranges},
    )


def _with_signals(model: Automaton) -> Automaton:
    """The model with each input written out in terms of its pieces."""
    signals = {name: signal.expression(name) for name, signal in model.inputs.items()}

    @cache
    def write_out(expr: Expr) -> Expr:
        return substitute(expr, signals)

    def lower_all(exprs: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: write_out(expr) for name, expr in exprs.items()}

    def lower_mode(mode: Mode) -> Mode:
        transitions = [
            replace(t, guard=rewrite(t.guard, write_out), reset=lower_all(t.reset)) for t in mode.transitions
        ]
        invariant = rewrite(mode.invariant, write_out)
        return replace(mode, flow=lower_all(mode.flow), invariant=invariant, transitions=tuple(transitions))

    def lower_set(regions: tuple[Region, ...]) -> tuple[Region, ...]:
        return tuple(replace(region, where=rewrite(region.where, write_out)) for region in regions)

    modes = {name: lower_mode(mode) for name, mode in model.modes.items()}
    return replace(model, modes=modes, init=lower_set(model.init), unsafe=lower_set(model.unsafe))
