"""The paths through a function, and the variables where paths meet."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from llvmlite import ir

from falsbench.compilation.direct.operations import ValueOperations, common_kind
from falsbench.compilation.direct.values import Kind, Value

Variables = dict[str, Value]
_UNKNOWN = Value(None, ())  # of a variable whose types do not mix, or that only an earlier pass of a loop set


class PathEnd(NamedTuple):
    """The end of a path that has yet to be continued."""

    block: ir.Block
    variables: Variables


class LoopHead(NamedTuple):
    loop: Hashable
    block: ir.Block
    changing: Variables


class TooNarrow(Exception):
    """A loop gave a variable a wider type than its head has room for, so the function is written anew."""


class Paths:
    """Follows one path at a time. `widths` keeps the types that earlier attempts found loops to need."""

    def __init__(self, operations: ValueOperations, widths: dict[tuple[Hashable, str], Kind]) -> None:
        self.variables: Variables = {}
        self.is_reachable = True
        self._operations, self._code, self._widths = operations, operations.code, widths

    def read(self, name: str) -> Value:
        if self.variables.get(name, _UNKNOWN) is _UNKNOWN:
            raise TypeError(f"{name} needs types that mix, and a value before a loop that passes it on")
        return self.variables[name]

    def leave(self, variables: Variables | None = None) -> list[PathEnd]:
        ends = [PathEnd(self._code.block, self.variables if variables is None else variables)]
        was_reachable, self.is_reachable = self.is_reachable, False
        return ends if was_reachable else []

    def fork(self, condition: ir.Value) -> tuple[list[PathEnd], list[PathEnd]]:
        yes, no = self._code.append_basic_block(), self._code.append_basic_block()
        self._code.cbranch(condition, yes, no)
        self.is_reachable = False
        return [PathEnd(yes, dict(self.variables))], [PathEnd(no, self.variables)]

    def join(self, ends: list[PathEnd]) -> None:
        """Go on from all of them."""
        self.is_reachable = bool(ends)
        if len(ends) == 1:
            self._code.position_at_end(ends[0].block)
            self.variables = ends[0].variables
        elif ends:
            self._merge(ends)

    def begin_loop(self, loop: Hashable, assigned: Iterable[str]) -> LoopHead:
        before = {name: self.variables.get(name, _UNKNOWN) for name in assigned}
        kinds = {
            name: common_kind(value.kind, self._widths.get((loop, name), value.kind))
            for name, value in before.items()
        }
        self.variables |= {name: _UNKNOWN for name, kind in kinds.items() if kind is None}
        head = self._code.append_basic_block()
        changing = self._meet(
            head, self.leave(), {name: kind for name, kind in kinds.items() if kind is not None}
        )
        self.variables, self.is_reachable = self.variables | changing, True
        return LoopHead(loop, head, changing)

    def repeat(self, head: LoopHead) -> None:
        kinds = {name: value.kind for name, value in head.changing.items()}
        needed = {name: common_kind(kind, self.variables[name].kind) for name, kind in kinds.items()}
        if needed != kinds:
            self._widths |= {(head.loop, name): kind for name, kind in needed.items()}
            raise TooNarrow
        (end,) = self.leave()
        for name, value in self._carry(end, kinds, head.block).items():
            for phi, part in zip(head.changing[name].parts, value.parts, strict=True):
                phi.add_incoming(part, self._code.block)

    def _merge(self, ends: list[PathEnd]) -> None:
        merged, kinds = {}, {}
        for name in {name: None for end in ends for name in end.variables}:
            values = [end.variables[name] for end in ends if name in end.variables]
            if len(values) == len(ends) and all(value is values[0] for value in values):
                merged[name] = values[0]
            elif (kind := common_kind(*(value.kind for value in values))) is not None:
                kinds[name] = kind
            else:
                merged[name] = _UNKNOWN
        self.variables = merged | self._meet(self._code.append_basic_block(), ends, kinds)

    def _meet(self, block: ir.Block, ends: list[PathEnd], kinds: dict[str, Kind]) -> Variables:
        """Lead the ends to an empty block. As in numba, a variable is zero if its path has not set it."""
        arrivals = [(self._carry(end, kinds, block), self._code.block) for end in ends]
        self._code.position_at_end(block)
        variables = {}
        for name, kind in kinds.items():
            example = next(values[name] for values, _ in arrivals if name in values)
            phis = tuple(self._code.phi(part.type) for part in example.parts)
            for values, origin in arrivals:
                for k, phi in enumerate(phis):
                    phi.add_incoming(values[name].parts[k] if name in values else phi.type(None), origin)
            variables[name] = Value(kind, phis)
        return variables

    def _carry(self, end: PathEnd, kinds: dict[str, Kind], target: ir.Block) -> Variables:
        self._code.position_at_end(end.block)
        known = end.variables
        values = {name: self._operations.cast(known[name], kinds[name]) for name in kinds if name in known}
        self._code.branch(target)
        return values
