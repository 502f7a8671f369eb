"""The core of a system as tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from falsbench.formulas.calculus import HIGH_POWER, borders_of, linear
from falsbench.formulas.condition import FALSE, And, Atom, Condition, atoms, mode_flag
from falsbench.formulas.expression import ONE, ZERO, Expr, symbol
from falsbench.formulas.numeric import BORDER
from falsbench.model.automaton import Mode, Partner, Transition
from falsbench.model.core import Core
from falsbench.simulation.taylor.compiler.kernel import block_kernels, flow_kernels
from falsbench.simulation.taylor.compiler.tape import Span, Tables, Tape
from falsbench.simulation.taylor.layout import (
    FAILS,
    FLAT_GATE,
    GATE,
    HOLDS,
    LINEAR,
    NONE,
    PICK,
    PRODUCT,
    RECIPROCAL,
    STEP,
    BlockRow,
    FormRow,
    LocationRow,
    OperationRow,
    Program,
    SlopeRow,
    TapeRow,
    TermRow,
    TestRow,
    TimerRow,
    TransitionRow,
    WatchRow,
)
from falsbench.simulation.taylor.tables import table

WatchOf = Callable[[Expr], tuple[int, int]]  # an expression's watch, and the sign it is seen with


def build_program(core: Core, watch_unsafe: bool, sensitive: bool, stiff: bool = False) -> Program:
    """A `sensitive` one has the slopes of flows and resets, and a `stiff` one those of flows."""
    writer = _ProgramWriter(core, sensitive, stiff)
    modes = [(position, mode) for position, part in enumerate(core.parts) for mode in part.modes]
    if core.flow is None:
        for part, mode in modes:
            writer.write_tape(mode.flow, [(part, mode)], core.unsafe_in(mode.name) if watch_unsafe else FALSE)
    else:
        writer.write_tape(core.flow, modes, core.unsafe_in(None) if watch_unsafe else FALSE)
    timers = [
        (
            timer.every,
            timer.offset,
            writer.write_reset(timer.reset),
            NONE if timer.part is None else timer.part,
            NONE if timer.alarm is None else timer.alarm,
        )
        for timer in core.timers
    ]
    tables = writer.tables
    program = Program(
        tapes=table(TapeRow, writer.tapes),
        operations=table(OperationRow, tables.operations),
        terms=table(TermRow, tables.terms),
        forms=table(FormRow, tables.forms),
        slopes=table(SlopeRow, tables.slopes),
        watches=table(WatchRow, tables.watches),
        tests=table(TestRow, tables.tests),
        blocks=table(BlockRow, tables.blocks),
        transitions=table(TransitionRow, tables.transitions),
        locations=table(LocationRow, tables.locations),
        timers=table(TimerRow, timers),
        units=core.units.copy(),
    )
    program.tapes["flow_kernel"] = flow_kernels(program)
    program.blocks["kernel"] = block_kernels(program)
    return program


@lru_cache(maxsize=1 << 16)
def _border(expr: Expr, sign: int) -> frozenset[tuple[Expr | None, float]]:
    """Equal for expressions that differ only in how their sums are arranged."""
    weights, offset = linear(expr)
    return frozenset([(None, sign * offset), *((term, sign * weight) for term, weight in weights.items())])


class _Watched(NamedTuple):
    expr: Expr
    form: Span
    kink: int = NONE
    upper: bool = False


class _WatchGroup(NamedTuple):
    """The watches of one location, or of Unsafe."""

    span: Span
    watch_of: WatchOf


class _ProgramWriter:
    def __init__(self, core: Core, sensitive: bool, stiff: bool) -> None:
        self.core, self.sensitive, self.stiff = core, sensitive, stiff
        self.tapes: list[TapeRow] = []
        state = list(map(symbol, core.names))
        keys = [(position, mode.name) for position, part in enumerate(core.parts) for mode in part.modes]
        self.location_of = {key: location for location, key in enumerate(keys)}
        self.flags = [mode_flag(core.parts[part].name, name) for part, name in keys if core.flow is not None]
        rows = {expr: row for row, expr in enumerate([*state, ONE, *self.flags])}
        self.tables = Tables(rows, dict(zip(state, core.units.tolist(), strict=True)))

    def write_tape(
        self, rates: Mapping[str, Expr], modes: Sequence[tuple[int, Mode]], unsafe: Condition
    ) -> None:
        """With the locations of these modes, each given with the position of its part."""
        tables, flow = self.tables, {row: rates[name] for row, name in enumerate(self.core.names)}
        given = self.core.delayed_slopes
        moving = (name for row, name in enumerate(self.core.names) if flow[row] is not ZERO or row in given)
        initial, tape = self.write_reset(self.core.initial), Tape(tables, map(symbol, moving))
        first_form, first_watch = len(tables.forms), len(tables.watches)
        tables.forms += [(row, *((0, 0) if rate is ZERO else tape.form(rate))) for row, rate in flow.items()]
        watched: list[_Watched] = []
        groups = [_watch(tape, watched, self._continuous_conditions(*each)) for each in modes]
        of_unsafe = _watch(tape, watched, [unsafe, *self.core.observations])
        for kink, position in tape.kinks.items():
            ends = enumerate(borders_of(kink))
            watched += [_Watched(expr, tape.form(expr), position, bool(upper)) for upper, expr in ends]
        end_operation, operations = len(tables.operations), tables.operations[tape.first_operation :]
        tables.watches += [_watch_row(tape, each) for each in watched]
        end_gradient = len(tables.operations)
        first_slope, end_slope = tape.slopes(flow if self.sensitive or self.stiff else {})
        kinds = {operation.kind for operation in operations}
        has_high_power = any(each.steep and each.number > HIGH_POWER for each in operations)
        moving_kinds = {operation.kind for operation in operations if operation.held or not operation.flat}
        self.tapes.append(
            TapeRow(
                first_operation=tape.first_operation,
                end_operation=end_operation,
                end_gradient=end_gradient,
                end_jacobian=len(tables.operations),
                first_term=tape.first_term,
                first_form=first_form,
                first_slope=first_slope,
                end_slope=end_slope,
                first_watch=first_watch,
                unsafe_from=of_unsafe.span[0],
                kinks_from=of_unsafe.span[1],
                watches=len(watched),
                unsafe=self._tests(unsafe, of_unsafe.watch_of),
                flags=len(self.flags),
                first_given=given.start,
                end_given=given.stop,
                initial=initial,
                has_functions=has_high_power or max(kinds, default=LINEAR) >= PICK,
                has_gates=(len(self.flags) > len(self.core.parts) or bool(kinds & {GATE, FLAT_GATE}))
                and (has_high_power or max(moving_kinds, default=LINEAR) >= PICK),
                curved=any(kind in (PRODUCT, GATE) or kind >= RECIPROCAL for kind in moving_kinds),
                flow_kernel=0,
                variation_kernel=0,
            )
        )
        for (part, mode), group in zip(modes, groups, strict=True):
            self._write_location(part, mode, group)

    def write_reset(self, values: Mapping[str, Expr]) -> int:
        if not values:
            return NONE
        tables, tape, first_form = self.tables, Tape(self.tables), len(self.tables.forms)
        reset = {tables.rows[symbol(name)]: value for name, value in values.items()}
        tables.forms += [(row, *tape.form(value)) for row, value in reset.items()]
        return self._write_block(tape, first_form, tape.slopes(reset if self.sensitive else {}))

    def _write_block(self, tape: Tape, first_form: int, slopes: Span = (0, 0)) -> int:
        tables = self.tables
        tables.blocks.append(
            BlockRow(
                tape.first_operation,
                len(tables.operations),
                tape.first_term,
                first_form,
                len(tables.forms),
                *slopes,
            )
        )
        return len(tables.blocks) - 1

    def _continuous_conditions(self, part: int, mode: Mode) -> list[Condition]:
        guards = [] if self.core.parts[part].every else [transition.guard for transition in mode.transitions]
        return [*guards, mode.invariant]

    def _write_location(self, part: int, mode: Mode, group: _WatchGroup) -> None:
        tables, is_sampled = self.tables, bool(self.core.parts[part].every)
        comparisons, watch_of = self._write_sampled_guards(mode) if is_sampled else (NONE, group.watch_of)
        rows = [self._transition(each, part, comparisons, watch_of) for each in mode.transitions]
        first_transition = len(tables.transitions)
        tables.transitions += rows
        tables.locations.append(
            LocationRow(
                tape=len(self.tapes) - 1,
                flag=tables.rows[self.flags[len(tables.locations)]] if self.flags else NONE,
                first_watch=group.span[0],
                end_watch=group.span[1],
                first_transition=first_transition,
                end_transition=len(tables.transitions),
                invariant=self._tests(mode.invariant, group.watch_of, closed=True),
                timeless=mode.timeless,
                sampled=is_sampled,
            )
        )

    def _write_sampled_guards(self, mode: Mode) -> tuple[int, WatchOf]:
        tables, tape, watch_of = self.tables, Tape(self.tables), {}
        for expr in _compared(transition.guard for transition in mode.transitions):
            watch_of[expr] = len(tables.watches), 1
            tables.watches.append(
                WatchRow(*tape.form(expr), 0, 0, tables.least_size(expr), NONE, False, False, False)
            )
        return self._write_block(tape, len(tables.forms)), watch_of.__getitem__

    def _transition(
        self, transition: Transition, part: int, comparisons: int, watch_of: WatchOf
    ) -> TransitionRow:
        identities = self.tables.identities
        return TransitionRow(
            part=part,
            guard=self._tests(transition.guard, watch_of),
            comparisons=comparisons,
            target=NONE if transition.target is None else self.location_of[part, transition.target],
            reset=self.write_reset(transition.reset),
            eager=transition.eager,
            identity=identities.setdefault((part, transition.identity), len(identities)),
            partner=self._write_partners(transition.partners),
        )

    def _write_partners(self, partners: Sequence[Partner]) -> int:
        rows, latest = self.tables.transitions, NONE
        for part, _, target in partners:
            rows.append(
                TransitionRow(part, FAILS, NONE, self.location_of[part, target], NONE, False, 0, latest)
            )
            latest = len(rows) - 1
        return latest

    def _tests(
        self, condition: Condition, watch_of: WatchOf, yes: int = HOLDS, no: int = FAILS, closed: bool = False
    ) -> int:
        """The first of a chain of tests that leads to `yes` if the condition holds, and to `no` if not."""
        if isinstance(condition, Atom):
            watch, seen = watch_of(condition.expr)
            signs = [sign for sign in (-1, 0, 1) if condition.accepts(seen * sign) or (closed and sign == 0)]
            self.tables.tests.append((watch, sum(1 << (sign + 1) for sign in signs), yes, no))
            return len(self.tables.tests) - 1
        every = isinstance(condition, And)
        following = yes if every else no
        for part in reversed(condition.parts):
            following = self._tests(
                part, watch_of, following if every else yes, no if every else following, closed
            )
        return following


def _compared(conditions: Iterable[Condition]) -> dict[Expr, None]:
    return dict.fromkeys(atom.expr for condition in conditions for atom in atoms(condition))


def _watch(tape: Tape, watched: list[_Watched], conditions: Iterable[Condition]) -> _WatchGroup:
    """One watch for each border, whichever way round it is written."""
    first, watches = len(watched), dict[object, tuple[int, int]]()
    for expr in _compared(conditions):
        if _border(expr, 1) not in watches:
            watches |= {_border(expr, sign): (len(watched), sign) for sign in (-1, 1)}
            watched.append(_Watched(expr, tape.form(expr)))
    return _WatchGroup((first, len(watched)), lambda expr: watches[_border(expr, 1)])


def _watch_row(tape: Tape, watched: _Watched) -> WatchRow:
    expr, form, kink, upper = watched
    # The slopes of each unit of a network would take as long as the whole, and a STEP needs no timing.
    is_unit = expr.op == "dense" and kink != NONE and tape.tables.operations[kink].kind == STEP
    slopes, size = ((0, 0), sum(map(abs, expr.data))) if is_unit else (tape.slopes({0: expr}), BORDER)
    moving = [term for term in linear(expr).weights if not tape.is_flat(term)]
    return WatchRow(
        *form, *slopes, size, kink, upper, any(term.op != "symbol" for term in moving), not moving
    )
