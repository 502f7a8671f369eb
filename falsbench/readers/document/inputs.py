"""The key `inputs`: signals whose values the search chooses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from falsbench.limits import MAX_PIECES, MAX_VARIABLES
from falsbench.model.inputs import Input
from falsbench.model.shapes import SAME_INSTANT, SHAPES
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry, Names

INPUT_KEYS = ("range", "pieces", "every", "shape", "min_gap")
_TIMINGS = ("every", "min_gap")


def declare_inputs(
    entries: Mapping[str, Entry], overrides: Sequence[Entry], scope: Scope, horizon: float | None
) -> None:
    """Later `overrides` go before earlier ones."""
    changes, variables, pieces = [each.mapping(entries, "input") for each in overrides], len(scope.state), 0
    for name, entry in entries.items():
        fields = entry.fields(INPUT_KEYS[:1], INPUT_KEYS[1:])
        for changed in changes:
            fields = _changed(fields, changed[name].fields([], INPUT_KEYS) if name in changed else {})
        scope.declare_input(name, entry, signal := read_input(entry, fields, scope.names, horizon))
        pieces += signal.pieces
        fields.get("pieces", entry).limit(pieces, MAX_PIECES, "pieces of inputs")
        fields.get("pieces", entry).limit(
            variables + len(scope.inputs), MAX_VARIABLES, "variables and inputs"
        )


def _changed(fields: Mapping[str, Entry], changes: Mapping[str, Entry]) -> dict[str, Entry]:
    """An override of one way to time the steps replaces the other."""
    replaced = _TIMINGS if any(key in changes for key in _TIMINGS) else ()
    return {key: each for key, each in fields.items() if key not in replaced} | dict(changes)


def read_input(entry: Entry, fields: Mapping[str, Entry], names: Names, horizon: float | None) -> Input:
    is_endless = "pieces" in fields and fields["pieces"].number(names, infinite=True) == math.inf
    pieces = fields["pieces"].count(names) if "pieces" in fields and not is_endless else 1
    fields.get("pieces", entry).limit(pieces, MAX_PIECES, "pieces of inputs")
    shape = fields["shape"].choice("shape", SHAPES) if "shape" in fields else Input.shape
    signal = Input(fields["range"].interval(names), pieces, shape=shape, is_endless=is_endless)
    if "min_gap" in fields:
        return _with_free_times(signal, fields, names, horizon)
    if "every" in fields:
        return replace(signal, every=fields["every"].positive(names))
    if not signal.varies:
        return signal
    if horizon is None or is_endless:
        other = "" if is_endless else ", or a 'horizon'"
        raise entry.error(f"the key 'every', the length of a piece, is missing; give it{other}")
    return replace(signal, every=horizon / pieces)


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
