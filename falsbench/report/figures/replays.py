"""The figures of a report that need simulation. One that cannot be drawn leaves a note in its place."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, zip_longest

from matplotlib.figure import Figure

from falsbench.errors import InputError
from falsbench.evaluation.tally import Sketch
from falsbench.model.model import Model
from falsbench.report.analysis.collection import Collection
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.figures.canvas import Panel, Sheet, label, sheets
from falsbench.report.figures.costs import series_styles
from falsbench.report.figures.plane import Plane
from falsbench.report.figures.search import SEGMENTS_SHOWN, search_figure
from falsbench.report.figures.signals import draw_signals, signals_height
from falsbench.report.figures.trajectories import draw_traces, explanation_figure, replay, trace_of
from falsbench.report.text import number, shortened
from falsbench.sweep import rerun
from falsbench.sweep.storage.record import Record, best_of

_TRACES_SHOWN = 12
_FEW_MODELS = 3  # up to so many, each gets its signals against time too
_RERUNS = 3
_LONGEST_RERUN = 20.0  # seconds, as recorded
_SHOWS_MOST = ("unbounded", "guided", "forward", "backward", "random")


@dataclass
class Replays:
    collection: Collection
    run_code: bool
    notes: list[str] = field(default_factory=list)

    def witness_sheets(self) -> Iterator[Sheet]:
        caption = (
            f"Up to {_TRACES_SHOWN} witnesses a model, the first seeds of each method in turn, "
            "projected on the plane shown. A ring marks a set too small to see."
        )
        chosen = {group: group.solved for group in self.collection.groups if group.solved}
        return self._trajectory_sheets(chosen, "witnesses", "Witnesses", caption)

    def closest_sheets(self) -> Iterator[Sheet]:
        caption = (
            "These are no counterexamples. For each method that found none: the trajectory that came closest "
            "to Unsafe, up to the time at which it did. Part of the distance may lie outside the plane shown."
        )
        chosen = {group: [group.closest] for group in self.collection.groups if group.closest}
        return self._trajectory_sheets(chosen, "closest", "Closest approaches", caption)

    def _trajectory_sheets(
        self, chosen: Mapping[RunGroup, Sequence[Record]], name: str, title: str, caption: str
    ) -> Iterator[Sheet]:
        """Of the witness, or else the closest trajectory, of each chosen record."""
        judged = {group: records for group, records in chosen.items() if group.first.get("requirement")}
        yield from self._verdict_sheets(judged, name, title)
        chosen = {group: records for group, records in chosen.items() if group not in judged}
        rivals_on, styles = by_model(chosen), series_styles(self.collection.groups)
        is_detailed, heights = len(rivals_on) <= _FEW_MODELS, []
        panels: list[Panel] = []
        for model_name, rivals in rivals_on.items():
            with self._attempt(f"The {title.lower()} of {model_name} are not drawn"):
                model = self._model(chosen[rivals[0]][0])
                turns = zip_longest(*([(group, record) for record in chosen[group]] for group in rivals))
                results = [
                    (replay(model, best_of(record)), {**styles[group.series], "label": label(group.series)})
                    for group, record in islice(filter(None, chain.from_iterable(turns)), _TRACES_SHOWN)
                ]
                traces = [(trace_of(model, result), style) for result, style in results]
                drawn: list[Panel] = [partial(draw_traces, Plane.of(model), traces, label(model_name, 40))]
                if is_detailed:
                    drawn.append(partial(draw_signals, model, results[0][0]))
                for panel in drawn:  # a trial, so that one model cannot spoil the others' figure
                    panel(Figure().add_subplot())
                panels += drawn
                heights.append(signals_height(model))
        if is_detailed and panels:
            caption += " The signals beside a model are those of its first trajectory."
            yield from sheets(name, title, caption, panels, (4.6, max(heights)), columns=2)
        else:
            yield from sheets(name, title, caption, panels, (3.6, 3.3))

    def _verdict_sheets(
        self, chosen: Mapping[RunGroup, Sequence[Record]], name: str, title: str
    ) -> Iterator[Sheet]:
        """One for each task that has a requirement."""
        for position, (task, rivals) in enumerate(by_model(chosen).items(), 1):
            group, record = min(
                ((group, record) for group in rivals for record in chosen[group]),
                key=lambda pair: best_of(pair[1]).get("robustness", 0.0),
            )
            caption = (
                f"The least robust trajectory ({group.name}, seed {record['seed']}): its inputs, "
                "what the formula compares, and where each part of it holds."
            )
            sheet = None
            with self._attempt(f"The {title.lower()} of {task} are not drawn"):
                model = self._model(record)
                figure = explanation_figure(model, replay(model, best_of(record)))
                sheet = Sheet(f"{name}-why-{position}", f"{title}: {shortened(task, 80)}", caption, figure)
            yield from filter(None, [sheet])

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
        return Sheet("search", "One run's search", caption, search_figure(model, sketch, best_of(again)))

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
