"""The key `inputs`: signals whose values the search chooses."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from falsbench.formulas.expression import symbols
from falsbench.limits import MAX_PIECES, MAX_VARIABLES, check_count
from falsbench.model.inputs import TIME, USUAL_PIECES, Input, Signal
from falsbench.model.shapes import SAME_INSTANT, SHAPES
from falsbench.readers.columns import SavedColumns
from falsbench.readers.document.distributions import read_distribution
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry, Names
from falsbench.readers.named_files import NamedFiles

INPUT_KEYS = ("range", "values", "pieces", "every", "shape", "min_gap", "max_rate", "distribution")
_ANY = "any"  # as `pieces`, unless a parameter has that name
_KEYS = (*INPUT_KEYS, "around", "formula")
# An override of one key of a group replaces the others.
_RIVALS = (("every", "min_gap"), ("range", "values", "formula"))


def declare_inputs(
    entries: Mapping[str, Entry],
    overrides: Sequence[Entry],
    scope: Scope,
    horizon: float | None,
    files: NamedFiles,
) -> tuple[str, ...]:
    """And then the time. Later `overrides` go before earlier ones. Returns those given by formulas."""
    changes, variables, pieces = [each.mapping(entries, "input") for each in overrides], len(scope.state), 0
    formulas = {}
    for name, entry in entries.items():
        fields = entry.fields([], _KEYS)
        for changed in changes:
            own = changed[name].fields([], _KEYS) if name in changed else {}
            fields = changed_fields(fields, own, scope.names)
        if "formula" in fields:
            formulas[name] = _only_formula(name, fields)
            continue
        signal = read_input(entry, fields, scope.names, horizon)
        if "around" in fields:
            signal = replace(signal, base=_read_base(name, fields["around"], entries, files))
        scope.declare_input(name, entry, signal)
        pieces += signal.pieces + (len(signal.base.times) if signal.base else 0)
        fields.get("pieces", entry).limit(pieces, MAX_PIECES, "pieces of inputs")
        fields.get("pieces", entry).limit(
            variables + len(scope.inputs), MAX_VARIABLES, "variables and inputs"
        )
    scope.declare_time()
    for name, entry in formulas.items():
        if read := [
            each for each in symbols([scope.expression(entry)]) if each not in (TIME, *scope.uncertain)
        ]:
            raise entry.error(
                f"an input's formula reads only {TIME} and parameters, and {read[0]} is neither"
            )
        scope.declare_definitions({name: entry})
    return tuple(formulas)


def changed_fields(
    fields: Mapping[str, Entry], changes: Mapping[str, Entry], names: Collection[str] = ()
) -> dict[str, Entry]:
    """A formula replaces all that an input had, and `pieces: any` the length of its pieces."""
    replaced = [key for group in _RIVALS if not changes.keys().isdisjoint(group) for key in group]
    replaced += ["every"] * _has_any_pieces(changes, names)
    kept = {key: each for key, each in fields.items() if key not in replaced and "formula" not in changes}
    return kept | dict(changes)


def _has_any_pieces(fields: Mapping[str, Entry], names: Collection[str]) -> bool:
    given = fields["pieces"].value if "pieces" in fields else None
    return isinstance(given, str) and given.strip() == _ANY and _ANY not in names


def _only_formula(name: str, fields: Mapping[str, Entry]) -> Entry:
    if name == TIME:
        raise fields["formula"].error(f"an input cannot be called {TIME}, which is the time")
    if others := [key for key in fields if key != "formula"]:
        raise fields[others[0]].error(f"a 'formula' gives the whole signal, so leave out {others[0]!r}")
    return fields["formula"]


def _read_base(name: str, entry: Entry, inputs: Collection[str], files: NamedFiles) -> Signal:
    """A file's name, `{file, column, shape}`, or in Python a Signal."""
    if isinstance(entry.value, Signal):
        return entry.value
    fields = entry.fields(["file"], ["column", "shape"]) if entry.is_mapping else {"file": entry}
    file, column = fields["file"].file_name(), fields["column"].name() if "column" in fields else name
    shape = fields["shape"].choice("shape", SHAPES) if "shape" in fields else "linear"
    with entry.blamed():
        table = SavedColumns(files.read(file), file)
        if (heading := table.find(column, {*inputs, table.time_name} - {column})) is None:
            raise table.error(f"no column is called {column}; found {', '.join(table.names)[:200]}")
        times, values = table.read([heading]).T
        check_count(len(times), MAX_PIECES, "rows of a recorded input")
        return Signal.of_rows(times, values, shape)


def read_input(entry: Entry, fields: Mapping[str, Entry], names: Names, horizon: float | None) -> Input:
    if any_pieces := _has_any_pieces(fields, names):
        fields = _with_usual_pieces(fields, horizon)
    is_endless = "pieces" in fields and fields["pieces"].number(names, infinite=True) == math.inf
    pieces = fields["pieces"].count(names) if "pieces" in fields and not is_endless else 1
    fields.get("pieces", entry).limit(pieces, MAX_PIECES, "pieces of inputs")
    shape = fields["shape"].choice("shape", SHAPES) if "shape" in fields else Input.shape
    signal = replace(_levels(entry, fields, names), pieces=pieces, shape=shape, is_endless=is_endless)
    if signal.values and shape != "step":
        raise fields["shape"].error(f"between its 'values', the shape {shape} would take others; use step")
    if "distribution" in fields:
        signal = replace(signal, distribution=read_distribution(fields["distribution"], names))
        if signal.values and signal.distribution:
            raise fields["distribution"].error("'values' are equally likely; a normal one needs a 'range'")
    signal = replace(_with_times(signal, entry, fields, names, horizon), any_pieces=any_pieces)
    return _with_rate(signal, fields["max_rate"], names) if "max_rate" in fields else signal


def _with_usual_pieces(fields: Mapping[str, Entry], horizon: float | None) -> dict[str, Entry]:
    """In place of `pieces: any`, until a method or a scenario has others."""
    if "every" in fields:
        raise fields["every"].error("with 'pieces: any' the method picks their length; give a number of them")
    if horizon is None:
        raise fields["pieces"].error("the method divides the 'horizon' into pieces; give one")
    if "min_gap" in fields:
        return {key: each for key, each in fields.items() if key != "pieces"}
    return {**fields, "pieces": replace(fields["pieces"], value=USUAL_PIECES)}


def _levels(entry: Entry, fields: Mapping[str, Entry], names: Names) -> Input:
    if "values" not in fields:
        if "range" not in fields:
            raise entry.error("the key 'range' is missing; give it, or 'values' or a 'formula' in its place")
        return Input(fields["range"].interval(names))
    if "range" in fields:
        raise fields["values"].error("they stand in place of 'range'; give only one of the two")
    if not (values := sorted(set(fields["values"].array(names).tolist()))):
        raise fields["values"].error("expected at least one value")
    return Input((values[0], values[-1]), values=tuple(values))


def _with_rate(signal: Input, entry: Entry, names: Names) -> Input:
    rate = entry.positive(names)
    longest = signal.slack + signal.min_gap if signal.min_gap else signal.every
    longest = signal.span / 2 if signal.has_open_count else longest
    least = signal.least_change
    if signal.varies and least > rate * longest * (1 + SAME_INSTANT):
        raise entry.error(
            f"the input could never change: its 'values' are {least:g} apart, and in a piece of length"
            f" {longest:g} it may change by {rate * longest:g}"
        )
    return replace(signal, max_rate=rate)


def _with_times(
    signal: Input, entry: Entry, fields: Mapping[str, Entry], names: Names, horizon: float | None
) -> Input:
    if "min_gap" in fields:
        return _with_free_times(signal, fields, names, horizon)
    if "every" in fields:
        return replace(signal, every=fields["every"].positive(names))
    if not signal.varies:
        return signal
    if horizon is None or signal.is_endless:
        other = "" if signal.is_endless else ", or a 'horizon'"
        raise entry.error(f"the key 'every', the length of a piece, is missing; give it{other}")
    return replace(signal, every=horizon / signal.pieces)


def _with_free_times(
    signal: Input, fields: Mapping[str, Entry], names: Names, horizon: float | None
) -> Input:
    """Without `pieces`, it has as many as fit. The search leaves one out by putting it past the horizon."""
    entry = fields["min_gap"]
    gap = entry.positive(names)
    if "every" in fields or signal.is_endless:
        raise entry.error("the search picks the times of the steps, so leave out 'every' and 'pieces: .inf'")
    if signal.shape != "step":
        raise entry.error(f"it is for the shape step, not {signal.shape}")
    if horizon is None:
        raise entry.error("the steps are searched up to the 'horizon'; give one")
    most = math.ceil(min(horizon / gap * (1 - SAME_INSTANT), 2 * MAX_PIECES))
    if signal.pieces > most or most == 1:
        wanted = max(signal.pieces, 2)
        raise entry.error(f"{wanted} pieces that begin {gap:g} apart do not fit the horizon, {horizon:g}")
    pieces = signal.pieces if "pieces" in fields else most
    entry.limit(pieces, MAX_PIECES, "pieces of inputs")
    every = max(horizon / pieces, gap)
    return replace(signal, pieces=pieces, every=every, min_gap=gap, slack=horizon - gap)
