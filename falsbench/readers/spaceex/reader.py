"""From the two files to a model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from falsbench import limits
from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, all_of
from falsbench.formulas.expression import ONE, Expr, const, symbol
from falsbench.formulas.intervals import Box, enclose, hull
from falsbench.model.inputs import TIME
from falsbench.model.model import Model
from falsbench.model.sets import Region
from falsbench.readers.spaceex.algebra import is_bounded, is_strict, names_in, never_holds
from falsbench.readers.spaceex.composition import compose
from falsbench.readers.spaceex.constants import chosen_ranges, settle
from falsbench.readers.spaceex.files.markup import Element, read_markup
from falsbench.readers.spaceex.files.places import Text, listed
from falsbench.readers.spaceex.files.settings import read_horizon, read_settings
from falsbench.readers.spaceex.network.automata import SpaceExAutomaton, parse_automaton
from falsbench.readers.spaceex.network.instances import system_of, unfold
from falsbench.readers.spaceex.network.moves import Moves, driven_names
from falsbench.readers.spaceex.network.naming import Names
from falsbench.readers.spaceex.new_init import keep_constants, keep_locations
from falsbench.readers.spaceex.sets import LocatedSet, parse_set
from falsbench.readers.spaceex.translation.components import Components
from falsbench.readers.spaceex.translation.modes import Translation
from falsbench.readers.spaceex.translation.roles import Declarations


def read_spaceex(
    xml: bytes,
    cfg: str | None,
    *,
    name: str,
    xml_name: str,
    cfg_name: str | None,
    parameters: Mapping[str, object] | None = None,
    init: str | None = None,
    unsafe: str | None = None,
    inputs: Mapping[str, object] | None = None,
    horizon: float | None = None,
) -> Model:
    """`xml_name` and `cfg_name` are for messages. The last five arguments are the user's overrides."""
    notes: list[str] = []
    _check_size(xml, xml_name)
    _check_size(cfg or "", cfg_name)
    root = read_markup(xml, xml_name, notes)
    settings = read_settings(cfg or "", cfg_name or "cfg", notes)
    system = _System(root, system_of(root, settings.get("system")))

    initially, new_init = system.parse(settings.get("initially")), system.parse(_override(init, "init"))
    start = new_init or initially
    if start is None:
        cause = (
            f"{xml_name}: there is no cfg file in use"
            if cfg is None
            else f"{cfg_name}: `initially` is missing"
        )
        raise InputError(f"{cause}, so the model has no Init; give model.cfg= (or --cfg), or model.init=")
    if initially and new_init:
        start = keep_constants(new_init, initially, system.constants)
    start = system.settle_constants(start, parameters or {})
    new_unsafe = system.parse(_override(unsafe, "unsafe"))
    forbidden = new_unsafe or system.parse(settings.get("forbidden"))

    automata = system.automata()
    free = set(system.unvalued) - system.constants - driven_names(automata)
    if initially and new_init and not new_init.tests:
        start = keep_locations(start, initially, automata, free, notes)
    in_sets = [each for located in (start, forbidden) if located for each in names_in(located.condition)]
    horizon = horizon or read_horizon(settings.get("time-horizon"))
    declared = Declarations(system.unvalued, free, system.constants, in_sets, inputs or {}, horizon)
    moves = Moves(automata, free)
    composites = compose(moves, start)
    translation = (
        Components(moves, declared, xml_name) if composites is None else Translation(composites, declared)
    )
    if not (roles := translation.roles).variables:
        raise InputError(f"{xml_name}: the system {system.name!r} has no state variable")

    model = Model(
        name=name,
        variables=roles.variables,
        modes=dict(translation.modes),
        components=translation.components,
        flow=dict(translation.flow),
        choice=translation.choice,
        init=translation.regions(start),
        unsafe=(translation.regions(forbidden) or (Region(where=FALSE),)) if forbidden else (),
        inputs=roles.inputs,
        free_inputs=roles.free_inputs,
        parameters=system.values,
        horizon=horizon,
        description=f"The SpaceEx component {system.name}",
    )
    starts = _start_box(model, start.place)
    _require_clock(model, starts)
    notes += [*moves.notes(), *system.network.slips.notes()]
    on_cfg = _notes_on_cfg(model, None if cfg is None else cfg_name)
    return replace(
        model, notes=(*on_cfg, *translation.notes(), *roles.notes(), *_notes_on_sets(model, starts), *notes)
    )


class _System:
    """The component to read, and what each of its names stands for.

    Formulas are parsed with the constants' values in them, and those come from `initially`, which needs the
    network's names. So the network is unfolded twice: for its names, and then with their meaning.
    """

    def __init__(self, root: Element, name: str) -> None:
        self.root, self.name = root, name
        self.network = unfold(root, name, {})
        self.names = Names(self.network.declared, name, lesser=self.network.mapped)
        self.short = {full: self.names.short(full) for full in self.network.declared}
        self.constants = {self.short[full] for full in self.network.constants}
        self.values: dict[str, float] = {}

    @property
    def meaning(self) -> dict[str, Expr]:
        return {
            full: const(self.values[name]) if name in self.values else symbol(name)
            for full, name in self.short.items()
        }

    @property
    def unvalued(self) -> list[str]:
        return [name for name in self.short.values() if name not in self.values]

    def parse(self, source: Text | None) -> LocatedSet | None:
        return parse_set(source, self.names, self.meaning, self.network) if source else None

    def settle_constants(self, init: LocatedSet, parameters: Mapping[str, object]) -> LocatedSet:
        """Sets `values`, and returns what remains of Init."""
        mapped = {self.short[full]: value for full, value in self.network.mapped.items()}
        chosen = chosen_ranges(parameters, self.names, self.network.constants)
        condition, self.values = settle(init.condition, self.constants, mapped, chosen)
        if enclose(condition) is None:
            raise InputError(
                f"{init.place}: Init is empty: its conditions contradict each other or a constant"
            )
        return replace(init, condition=condition)

    def automata(self) -> list[SpaceExAutomaton]:
        instances = unfold(self.root, self.name, self.meaning).instances
        return [parse_automaton(instance, self.constants, self.network.slips) for instance in instances]


def _check_size(content: bytes | str, file: str | None) -> None:
    if len(content) > limits.MAX_FILE_BYTES:
        raise InputError(f"{file}: the file is larger than the limit of {limits.MAX_FILE_BYTES:,} bytes")


def _override(text: object, key: str) -> Text | None:
    if text is None:
        return None
    if not isinstance(text, str) or not text.strip():
        raise InputError(f'{key}: a SpaceEx model takes a condition here, such as "x >= 1 & loc(a)==on"')
    return Text(text, key)


def _start_box(model: Model, place: str) -> Box:
    boxes = [
        box
        for region in model.init
        for mode in ([model.modes[region.mode]] if region.mode else model.parts[0].modes)
        if (box := enclose(all_of([region.where, mode.invariant]), region.box)) is not None
        and not (is_strict(both := all_of([region.condition, mode.invariant])) and never_holds(both))
    ]
    if not boxes:
        raise InputError(f"{place}: Init is empty: no state in it meets the invariant of its location")
    return hull(boxes)


def _require_clock(model: Model, starts: Box) -> None:
    """An input changes its value by `t`, so a variable of that name has to be the time."""
    stepped = [name for name, signal in model.inputs.items() if signal.varies]
    if not stepped or TIME not in model.variables:
        return
    rates = [
        [model.flow.get(TIME)],
        *([m.flow.get(TIME) for m in part.modes if not m.timeless] for part in model.parts),
    ]
    is_reset = any(TIME in transition.reset for transition in model.transitions)
    if starts.get(TIME) != (0, 0) or is_reset or not any(set(own) <= {ONE} for own in rates):
        raise InputError(f"inputs.{stepped[0]}: pieces need the variable t to be the time since the start")


def _notes_on_cfg(model: Model, file: str | None) -> Iterator[str]:
    yield "No cfg file is in use." if file is None else f"The cfg file in use is {file}."
    if model.horizon is not None and model.transitions:
        yield (
            f"In SpaceEx, time-horizon = {model.horizon:g} bounds the stay in each location. Here it bounds "
            "the whole run, for the methods that need a horizon: they miss a counterexample that takes "
            "longer in all, unless you raise method.T."
        )


def _notes_on_sets(model: Model, starts: Box) -> Iterator[str]:
    if unbounded := [name for name in model.variables if not is_bounded(starts, name)]:
        yield f"A search needs a range in Init for: {listed(unbounded)}."
    if limited := [name for region in model.init for name in names_in(region.where) if name in model.inputs]:
        yield f"Init limits the first piece of these inputs, not only their first instant: {listed(limited)}."
    if model.unsafe == (Region(where=FALSE),):
        yield "Unsafe is empty in every location that Init can lead to."
