"""The figures of a report that need simulation. One that cannot be drawn leaves a note in its place."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, zip_longest

from matplotlib.figure import Figure

from falsbench.errors import InputError
from falsbench.evaluation.tally import Sketch
from falsbench.model.model import Model
from falsbench.report.analysis.collection import Collection
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.figures.canvas import BLUE, Panel, Sheet, label, sheets
from falsbench.report.figures.plane import Plane
from falsbench.report.figures.search import SEGMENTS_SHOWN, search_figure
from falsbench.report.figures.signals import draw_signals, signals_height
from falsbench.report.figures.styles import Styles, series_styles
from falsbench.report.figures.trajectories import draw_trace, explanation_figure, replay, trace_of
from falsbench.report.findings import Exhibit
from falsbench.report.text import number, shortened
from falsbench.sweep import rerun
from falsbench.sweep.storage.record import Record, best_of, split

_FEW_TASKS = 3  # up to so many, each gets its signals against time too
_EXPLAINED = 12  # tasks with a requirement, of which each takes a figure of its own, and a second to draw
_RERUNS = 3
_LONGEST_RERUN = 20.0  # seconds, as recorded
_SHOWS_MOST = ("unbounded", "guided", "forward", "backward", "random")


@dataclass
class Replays:
    collection: Collection
    run_code: bool
    notes: list[str] = field(default_factory=list)

    @cached_property
    def _styles(self) -> Styles:
        return series_styles(self.collection.groups)

    def witness_sheets(self, exhibits: Sequence[Exhibit]) -> Iterator[Sheet]:
        caption = "It is the one that the text describes, projected on the plane shown."
        return self._trajectory_sheets(exhibits, "witnesses", "Counterexample", caption)

    def closest_sheets(self, exhibits: Sequence[Exhibit]) -> Iterator[Sheet]:
        """Among many tasks, only of those that no method solved."""
        caption = (
            "No counterexample, but the trajectory that came closest to Unsafe, up to the time at which it "
            "did. Part of the distance may lie outside the plane shown."
        )
        if len(by_model(groups := self.collection.groups)) > _FEW_TASKS:
            solved = {group.model for group in groups if group.solved}
            exhibits = [exhibit for exhibit in exhibits if exhibit.task not in solved]
        return self._trajectory_sheets(exhibits, "closest", "Closest approach", caption)

    def _trajectory_sheets(
        self, exhibits: Sequence[Exhibit], name: str, title: str, caption: str
    ) -> Iterator[Sheet]:
        """Of the witness, or else the closest trajectory, of each exhibit."""
        plain = [exhibit for exhibit in exhibits if not exhibit.record.get("requirement")]
        is_detailed, heights = len(plain) <= _FEW_TASKS, []
        panels: list[Panel] = []
        for exhibit in plain:
            with self._attempt(f"The {title.lower()} of {exhibit.task} is not drawn"):
                model = self._model(exhibit.record)
                result, colour = replay(model, best_of(exhibit.record)), self._colour(exhibit.series)
                heading = f"{label(exhibit.task, 40)}\n{label(exhibit.run, 44)}"
                drawn: list[Panel] = [
                    partial(draw_trace, Plane.of(model), trace_of(model, result), colour, heading)
                ]
                if is_detailed:
                    drawn.append(partial(draw_signals, model, result))
                for panel in drawn:  # a trial, so that one model cannot spoil the others' figure
                    panel(Figure().add_subplot())
                panels += drawn
                heights.append(signals_height(model))
        if is_detailed and panels:
            yield from sheets(name, title, caption, panels, (4.6, max(heights)), columns=2)
        else:
            yield from sheets(name, f"{title} of each task", caption, panels, (3.6, 3.4))
        yield from self._verdict_sheets(
            [each for each in exhibits if each.record.get("requirement")], name, title
        )

    def _verdict_sheets(self, exhibits: Sequence[Exhibit], name: str, title: str) -> Iterator[Sheet]:
        """If there are too many, the models take turns."""
        turns = zip_longest(*split(range(len(exhibits)), lambda k: exhibits[k].record["model"]).values())
        chosen = [k for k in chain.from_iterable(turns) if k is not None][:_EXPLAINED]
        for position in sorted(chosen):
            exhibit, sheet = exhibits[position], None
            caption = (
                f"Of {exhibit.which} ({exhibit.run}): the inputs, what the formula compares, "
                "and where each part of it holds."
            )
            with self._attempt(f"The {title.lower()} of {exhibit.task} is not drawn"):
                model = self._model(exhibit.record)
                figure = explanation_figure(model, replay(model, best_of(exhibit.record)), exhibit.run)
                heading = f"{title} of {shortened(exhibit.task, 80)}"
                sheet = Sheet(f"{name}-why-{position + 1}", heading, caption, figure)
            yield from filter(None, [sheet])
        if len(chosen) < len(exhibits):
            self.notes.append(
                f"The {title.lower()} is drawn for {len(chosen)} of {len(exhibits)} requirements. "
                "This draws that of any run: falsbench simulate records/IDENTITY-SEED.json --plot FILE"
            )

    def _colour(self, series: str) -> str:
        """A study is no series."""
        return str(self._styles[series]["color"]) if series in self._styles else BLUE

    def search_sheets(self) -> Iterator[Sheet]:
        """Of the first method that keeps a sketch of its search."""
        wanted = dict(self.collection.outline.search)
        is_asked, seed = bool(wanted), wanted.pop("seed", None)
        groups = [group for group in self.collection.groups if group.solved and group.matches(wanted)]
        groups = [group for group in groups if is_asked or not group.first.get("requirement")]
        groups.sort(key=lambda group: (*_SHOWS_MOST, group.first["method"]).index(group.first["method"]))
        for group in groups[:_RERUNS]:
            # A dearer run has more to show than a lucky one.
            record = sorted(group.solved, key=lambda record: record["sim_time"])[len(group.solved) * 3 // 4]
            record = next((chosen for chosen in group.solved if chosen["seed"] == seed), record)
            sheet = None
            with self._attempt(f"The search of {group.name} on {group.model} is not drawn"):
                if record["wall_time"] > _LONGEST_RERUN and not is_asked:
                    raise InputError(f"repeating the run would take about {record['wall_time']:.0f} s")
                sheet = self._search_sheet(group, record)
            if sheet:
                yield sheet
                return

    def _search_sheet(self, group: RunGroup, record: Record) -> Sheet | None:
        model, sketch = self._model(record), Sketch()
        again = rerun(self.collection.home(record), record, sketch, run_code=self.run_code)
        if not sketch.path:
            return None
        if (again["status"], again["simulations"]) != (record["status"], record["simulations"]):
            raise InputError("repeated here, the run takes another course")
        caption = (
            f"{group.name} on {group.model}, seed {record['seed']}, which took a simulated time of "
            f"{number(record['sim_time'])}. The path is the last one tried, and its gaps extend to the "
            "coordinates that are not shown."
        )
        if len(sketch.segments) > SEGMENTS_SHOWN:
            caption += " Only a sample of the segments is drawn."
        run = f"{group.name}, seed {record['seed']}"
        figure = search_figure(model, sketch, best_of(again), self._colour(group.series), run)
        return Sheet("search", "One run's search", caption, figure)

    def _model(self, record: Record) -> Model:
        source = self.collection.home(record).source(record, self.run_code)
        if source.runs_code and not self.run_code:
            raise InputError("the model is Python code or an FMU; add --run-code if you trust it")
        return source.load()

    @contextmanager
    def _attempt(self, loss: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever a stored model or method does, the statistics still stand
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            for results in self.collection.sources:
                cause = cause.replace(f"{results.folder}{os.sep}", "")
            self.notes.append(f"{loss}: {shortened(cause, 300).rstrip('.')}.")
