"""The key `inputs`: signals whose values the search picks."""

from collections.abc import Mapping, Sequence

from falsbench.limits import MAX_PIECES, MAX_VARIABLES, check_count
from falsbench.model.inputs import Input
from falsbench.model.shapes import SHAPES
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry, Names

INPUT_KEYS = ("range", "pieces", "every", "shape", "min_gap")


def declare_inputs(
    entries: Mapping[str, Entry], overrides: Sequence[Entry], scope: Scope, horizon: float | None
) -> None:
    """Later `overrides` go before earlier ones."""
    changes, variables, pieces = [each.mapping(entries, "input") for each in overrides], len(scope.state), 0
    for name, entry in entries.items():
        fields = entry.fields(INPUT_KEYS[:1], INPUT_KEYS[1:])
        for changed in changes:
            fields |= changed[name].fields([], INPUT_KEYS) if name in changed else {}
        scope.declare_input(name, entry, signal := read_input(entry, fields, scope.names, horizon))
        pieces += signal.pieces
        with fields.get("pieces", entry).blamed():
            check_count(pieces, MAX_PIECES, "pieces of inputs")
            check_count(variables + len(scope.inputs), MAX_VARIABLES, "variables and inputs")


def read_input(entry: Entry, fields: Mapping[str, Entry], names: Names, horizon: float | None) -> Input:
    if "min_gap" in fields:
        raise fields["min_gap"].error("this falsbench cannot search the times of steps yet; give 'every'")
    if "pieces" in fields and fields["pieces"].number(names, infinite=True) == float("inf"):
        raise fields["pieces"].error("this falsbench cannot search endless pieces (.inf) yet; give a number")
    pieces = fields["pieces"].count(names) if "pieces" in fields else 1
    with fields.get("pieces", entry).blamed():
        check_count(pieces, MAX_PIECES, "pieces of inputs")
    shape = fields["shape"].choice("shape", SHAPES) if "shape" in fields else Input.shape
    if "every" in fields:
        every = fields["every"].positive(names)
    elif pieces == 1 and shape == "step":
        every = Input.every
    elif horizon is None:
        raise entry.error("the key 'every', the length of a piece, is missing; give it, or a 'horizon'")
    else:
        every = horizon / pieces
    return Input(fields["range"].interval(names), pieces, every, shape)
