"""Init and Unsafe, as a document states them or a condition replaces them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.condition import TRUE, Condition, all_of, any_of, atoms, negate
from falsbench.formulas.expression import symbols
from falsbench.formulas.intervals import Box, enclose, is_empty
from falsbench.model.automaton import Mode
from falsbench.model.inputs import TIME
from falsbench.model.model import Model
from falsbench.model.sets import Ellipsoid, Region
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry

_SHAPES = ("box", "ellipsoid", "where")


def read_set(entry: Entry, scope: Scope, modes: Collection[str], initial: bool) -> tuple[Region, ...]:
    return tuple(_region(member, scope, modes, initial) for member in entry.one_or_more())


def _region(entry: Entry, scope: Scope, modes: Collection[str], initial: bool) -> Region:
    if not entry.is_mapping:
        if isinstance(entry.value, (str, Condition)) or callable(entry.value):
            return Region(where=scope.condition(entry))
        raise entry.expected("a set, with 'box', 'ellipsoid' or 'where'")
    fields = entry.fields([], ["mode", *_SHAPES])
    if blank := [shape for shape in _SHAPES if shape in entry.value and shape not in fields]:
        raise entry.mapping()[blank[0]].error("there is no value")
    if not fields:
        raise entry.error("a set needs 'box', 'ellipsoid', 'where' or 'mode'")
    allowed = scope.state if initial else scope.coordinates
    region = Region(
        mode=fields["mode"].choice("mode", modes) if "mode" in fields else None,
        box=read_box(fields["box"], scope, allowed, infinite=True) if "box" in fields else {},
        ellipsoid=_ellipsoid(fields["ellipsoid"], scope, allowed) if "ellipsoid" in fields else None,
        where=scope.condition(fields["where"]) if "where" in fields else TRUE,
    )
    if initial and "where" not in fields and (free := _left_out(region, scope.variables)):
        raise entry.error(f"no start for {_listed(free)}; give a number or [low, high] under 'box'")
    return region


def read_box(entry: Entry, scope: Scope, allowed: Collection[str], infinite: bool = False) -> Box:
    sides = entry.mapping(dict.fromkeys(allowed), "variable")
    return {name: side.interval(scope.names, infinite) for name, side in sides.items()}


def _ellipsoid(entry: Entry, scope: Scope, allowed: Collection[str]) -> Ellipsoid:
    fields = entry.fields(["center"], ["semi_axes", "matrix"])
    given = fields["center"].mapping(allowed, "variable")
    center = {name: given[name].number(scope.names) for name in allowed if name in given}
    if not center:
        raise fields["center"].error("names no variable")
    if ("semi_axes" in fields) == ("matrix" in fields):
        raise entry.error("give either 'semi_axes' or 'matrix'")
    if "matrix" in fields:
        if list(given) != list(center):
            order = ", ".join(center)
            raise fields["center"].error(f"beside a matrix, list it in the order of the variables: {order}")
        matrix = _definite_matrix(fields["matrix"], scope, len(center))
    else:
        axes = fields["semi_axes"].mapping(allowed, "variable")
        if odd := sorted(axes.keys() ^ center.keys()):
            raise entry.error(f"'center' and 'semi_axes' must name the same variables; one lacks {odd[0]}")
        with np.errstate(all="ignore"):
            weights = np.array([axes[name].positive(scope.names) for name in center]) ** -2.0
        if not np.all(np.isfinite(weights) & (weights > 0)):
            raise fields["semi_axes"].error("a length is too small or too large to be squared")
        matrix = np.diag(weights)
    return Ellipsoid(tuple(center), tuple(center.values()), tuple(map(tuple, matrix.tolist())))


def _definite_matrix(entry: Entry, scope: Scope, size: int) -> np.ndarray:
    matrix = np.array([row.numbers(scope.names, size) for row in entry.items()])
    if len(matrix) != size:
        raise entry.error(f"expected {size} rows, one for each variable of 'center'")
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise entry.error("must be symmetric")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise entry.error("must be positive definite") from None
    return matrix


def _left_out(region: Region, variables: Iterable[str]) -> list[str]:
    named = {*region.box, *symbols(atom.expr for atom in atoms(region.where))}
    named.update(region.ellipsoid.names if region.ellipsoid else ())
    return [name for name in variables if name not in named]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def with_init(model: Model, regions: Iterable[Region], place: Entry) -> Model:
    """Uncertain constants start anywhere in their range. An Init that is surely empty is refused."""
    regions = tuple(replace(region, box=_intersection(region.box, model.uncertain)) for region in regions)
    with place.blamed():
        _refuse_empty(model, regions)
    free = dict.fromkeys(name for region in regions for name in _left_out(region, model.variables))
    notes = [f"Init does not mention {_listed(list(free))}: any start value counts."] if free else []
    return replace(model, init=regions, notes=(*model.notes, *notes))


def with_unsafe(model: Model, regions: tuple[Region, ...], place: Entry) -> Model:
    with place.blamed():
        empty = regions and all(is_empty(region.condition) for region in regions)
    notes = ["Unsafe is empty: no state meets it, so no search can succeed."] if empty else []
    return replace(model, unsafe=regions, notes=(*model.notes, *notes))


def _intersection(box: Box, other: Box) -> Box:
    shared = {n: (max(box[n][0], other[n][0]), min(box[n][1], other[n][1])) for n in box if n in other}
    return {**box, **other, **shared}


def _at_start(model: Model) -> Box:
    clock = {} if TIME in model.variables else {TIME: (0.0, 0.0)}
    return {**clock, **model.uncertain, **{name: signal.range for name, signal in model.inputs.items()}}


def _refuse_empty(model: Model, regions: tuple[Region, ...]) -> None:
    start = _at_start(model)
    possible = [region for region in regions if not is_empty(region.condition, start)]
    if not possible:
        raise InputError("Init is empty: no state meets it")
    for region in possible:
        box = enclose(region.condition, start)
        modes: Iterable[Mode] = model.modes.values() if region.mode is None else [model.modes[region.mode]]
        near = (mode for mode in modes if enclose(mode.invariant, box) is not None)
        if any(not is_empty(all_of([region.condition, mode.invariant]), start) for mode in near):
            return
    where = "every mode" if possible[0].mode is None else f"mode {possible[0].mode!r}"
    raise InputError(f"Init is empty: it lies outside the invariant of {where}")


def replace_init(model: Model, old: Iterable[Region], new: Condition, place: Entry) -> Model:
    """The old Init's modes stay if their invariants admit all of the new one. Otherwise any may start."""
    named = list(dict.fromkeys(region.mode for region in old))
    modes = [mode for mode in named if mode is not None]
    if not modes or None in named:
        return with_init(model, [Region(where=new)], place)
    outside = negate(any_of(model.modes[mode].invariant for mode in modes))
    with place.blamed():
        stays = len(model.modes) == 1 or is_empty(all_of([new, outside]), _at_start(model))
    if stays:
        note = f"The new Init starts in {_listed(modes)}, like the one it replaces."
    else:
        note = (
            f"The new Init reaches beyond {_listed(modes)}, so it starts in any mode whose invariant holds."
        )
    regions = [Region(mode, where=new) for mode in modes] if stays else [Region(where=new)]
    return with_init(replace(model, notes=(*model.notes, note)), regions, place)
