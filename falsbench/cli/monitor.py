"""The command `monitor`, and how commands tell a verdict."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from falsbench.cli.commands import Commands
from falsbench.cli.terminal import say

if TYPE_CHECKING:
    from falsbench.temporal.verdict import Verdict


def add_commands(commands: Commands) -> None:
    parser = commands.add("monitor", "Judge a recorded trace by a formula of temporal logic", _monitor)
    parser.add_argument("formula", metavar="FORMULA", help="a formula, or a file of named ones")
    parser.add_argument("trace", metavar="TRACE.csv", help="a column t or time, and one for each signal")
    parser.add_argument("--shape", default="linear", help="between samples: linear (the default) or step")
    parser.add_argument("--name", help="which formula of the file; default: the last")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", metavar="F", help="draw where each part holds to a PNG, PDF or SVG file")


def _monitor(args: Namespace) -> int:
    from falsbench.readers.traces import monitor
    from falsbench.sweep.storage.record import as_json

    verdict = monitor(args.formula, args.trace, args.shape, args.name)
    if args.plot:
        from falsbench.report import plot_verdict

        plot_verdict(verdict, args.plot)
    say(as_json(verdict_fields(verdict)) if args.json else "\n".join(verdict_lines(verdict)))
    return 0 if verdict.holds else 1


def verdict_fields(verdict: Verdict) -> dict[str, object]:
    return {
        "holds": verdict.holds,
        "robustness": verdict.robustness,
        "explanation": verdict.explanation,
        "cause": verdict.cause and verdict.cause._asdict(),
        "idle_premises": verdict.idle_premises,
    }


def verdict_lines(verdict: Verdict) -> Iterator[str]:
    yield f"holds       {json.dumps(verdict.holds)}" + " (undecided)" * (verdict.holds is None)
    cause = verdict.cause and f", from {verdict.cause.comparison} at t = {verdict.cause.time:.10g}"
    yield f"robustness  {verdict.robustness:.10g}{cause or ''}"
    yield f"because     {verdict.explanation}"
    if verdict.holds is not False:
        yield from (f"note        not exercised: {each} never holds" for each in verdict.idle_premises)
