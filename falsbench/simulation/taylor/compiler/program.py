"""A system as tables."""

from functools import lru_cache
from typing import Any

import numpy as np

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import FALSE, And, Atom, Condition, atoms
from falsbench.formulas.expression import Expr, symbol
from falsbench.model.automaton import Transition
from falsbench.model.system import System
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.compiler.kernel import flow_kernels
from falsbench.simulation.taylor.compiler.tape import Tables, Tape
from falsbench.simulation.taylor.layout import FAILS, HOLDS, NONE, RECIPROCAL, Program, Table


def build_program(system: System, watch_unsafe: bool) -> Program:
    tables, coordinates = Tables(), {symbol(name): row for row, name in enumerate(system.coordinates)}
    modes = [
        _ModeWriter(system, tables, coordinates).write(index, watch_unsafe)
        for index in range(len(system.modes))
    ]
    program = Program(
        modes=np.array(modes, layout.MODE),
        operations=_table(tables.operations, layout.OPERATION),
        terms=_table(tables.terms, layout.TERM),
        forms=_table(tables.forms, layout.FORM),
        slopes=_table(tables.slopes, layout.SLOPE),
        watches=_table(tables.watches, layout.WATCH),
        tests=_table(tables.tests, layout.TEST),
        transitions=_table(tables.transitions, layout.TRANSITION),
        units=system.units.copy(),
    )
    program.modes["flow_kernel"] = flow_kernels(program)
    return program


def _table(rows: list[Any], dtype: np.dtype[Any]) -> Table:
    return np.array(list(map(tuple, rows)), dtype)


def _row(dtype: np.dtype[Any], **fields: Any) -> tuple[Any, ...]:
    return tuple(fields[name] for name in dtype.names or ())


@lru_cache(maxsize=1 << 16)
def _border(expr: Expr, sign: int) -> frozenset[tuple[Expr | None, float]]:
    """Equal for expressions that differ only in how their sums are arranged."""
    weights, offset = linear(expr)
    return frozenset([(None, sign * offset), *((term, sign * weight) for term, weight in weights.items())])


class _ModeWriter:
    def __init__(self, system: System, tables: Tables, coordinates: dict[Expr, int]) -> None:
        self.system, self.tables, self.coordinates = system, tables, coordinates
        self.tape = Tape(tables, coordinates, hold_steps=True)
        self.watched: list[tuple[Expr, tuple[int, int], int]] = []
        self.watch_of: dict[frozenset[Any], tuple[int, int]] = {}  # the watch, and the sign it is seen with

    def write(self, index: int, watch_unsafe: bool) -> tuple[Any, ...]:
        mode, tables, tape = self.system.modes[index], self.tables, self.tape
        unsafe = self.system.in_mode(self.system.unsafe, index) if watch_unsafe else FALSE
        flow = {row: mode.flow[name] for row, name in enumerate(self.system.coordinates)}
        first_operation, first_term, first_form = len(tables.operations), len(tables.terms), len(tables.forms)
        tables.forms += [(row, *tape.form(rate)) for row, rate in flow.items()]
        self._watch([*(transition.guard for transition in mode.transitions), mode.invariant, unsafe])
        end_operation, first_watch = len(tables.operations), len(tables.watches)
        for expr, form, kink in self.watched:
            tables.watches.append((*form, *tape.slopes({0: expr}), kink, not linear(expr).is_affine))
        end_gradient = len(tables.operations)
        first_slope, end_slope = tape.slopes(flow)
        end_jacobian, first_transition = len(tables.operations), len(tables.transitions)
        tables.transitions += map(self._transition, mode.transitions)
        return _row(
            layout.MODE,
            first_operation=first_operation,
            end_operation=end_operation,
            end_gradient=end_gradient,
            end_jacobian=end_jacobian,
            first_term=first_term,
            first_form=first_form,
            first_slope=first_slope,
            end_slope=end_slope,
            first_watch=first_watch,
            watches=len(self.watched),
            kinks=len(tape.kinks),
            first_transition=first_transition,
            end_transition=len(tables.transitions),
            invariant=self._tests(mode.invariant, closed=True),
            unsafe=self._tests(unsafe),
            timeless=mode.timeless,
            has_functions=any(
                op.kind >= RECIPROCAL for op in tables.operations[first_operation:end_operation]
            ),
            flow_kernel=0,
            variation_kernel=0,
        )

    def _watch(self, conditions: list[Condition]) -> None:
        for expr in (atom.expr for condition in conditions for atom in atoms(condition)):
            if _border(expr, 1) not in self.watch_of:
                self.watch_of |= {_border(expr, sign): (len(self.watched), sign) for sign in (-1, 1)}
                self.watched.append((expr, self.tape.form(expr), NONE))
        self.watched += [(expr, self.tape.form(expr), row) for expr, row in self.tape.kinks.items()]

    def _tests(self, condition: Condition, yes: int = HOLDS, no: int = FAILS, closed: bool = False) -> int:
        """The first of a chain of tests that leads to `yes` if the condition holds, and to `no` if not."""
        if isinstance(condition, Atom):
            watch, seen = self.watch_of[_border(condition.expr, 1)]
            signs = [sign for sign in (-1, 0, 1) if condition.accepts(seen * sign) or (closed and sign == 0)]
            self.tables.tests.append((watch, sum(1 << (sign + 1) for sign in signs), yes, no))
            return len(self.tables.tests) - 1
        every = isinstance(condition, And)
        following = yes if every else no
        for part in reversed(condition.parts):
            following = self._tests(part, following if every else yes, no if every else following, closed)
        return following

    def _transition(self, transition: Transition) -> tuple[Any, ...]:
        tables, tape = self.tables, Tape(self.tables, self.coordinates, hold_steps=False)
        reset = {self.coordinates[symbol(name)]: value for name, value in transition.reset.items()}
        first_operation, first_form = len(tables.operations), len(tables.forms)
        tables.forms += [(row, *tape.form(value)) for row, value in reset.items()]
        first_slope, end_slope = tape.slopes(reset)
        return _row(
            layout.TRANSITION,
            guard=self._tests(transition.guard),
            target=NONE if transition.target is None else self.system.mode_index[transition.target],
            eager=transition.eager,
            identity=tables.identities.setdefault(transition.identity, len(tables.identities)),
            first_operation=first_operation,
            end_operation=len(tables.operations),
            first_form=first_form,
            end_form=len(tables.forms),
            first_slope=first_slope,
            end_slope=end_slope,
        )
