"""The picture of one run's search: its segments, the path chosen among them, and the witness made of it."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from falsbench.evaluation.tally import Segment, Sketch
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.problem.geometry.sets import pieces
from falsbench.report.figures.canvas import BLACK, ORANGE, SKY, Style, label, lay_out
from falsbench.report.figures.plane import Plane
from falsbench.report.figures.trajectories import draw_ends, replay, trace_of
from falsbench.report.text import counted
from falsbench.simulation.simulator import simulator_for
from falsbench.sweep.storage.record import Witness

SEGMENTS_SHOWN = 400


def search_figure(model: Model, sketch: Sketch, witness: Witness, colour: str, run: str) -> Figure:
    plane, trace = Plane.of(model, allow_time=False), trace_of(model, replay(model, witness))
    stride = 1 + (len(sketch.segments) - 1) // SEGMENTS_SHOWN if sketch.segments else 1
    segments = [_curve(plane, segment) for segment in sketch.segments[::stride]]
    start_times = np.cumsum([0.0, *(abs(segment.duration) for segment in sketch.path)])
    path = [_curve(plane, segment, time) for segment, time in zip(sketch.path, start_times, strict=False)]
    gaps, glued = _gaps(plane, sketch.path, path), plane.curve(trace)

    def panel(stage: int, title: str, axes: Axes) -> None:
        # All panels share one view: what matters in full, and the bulk of the segments.
        bulk = np.nanpercentile(np.vstack([glued, *segments]), [1, 99], axis=0)
        axes.update_datalim(np.vstack([glued, *path, bulk]))
        if stage < 3 and segments:
            _draw_segments(axes, segments, 1.0 if stage == 1 else 0.3)
        if stage > 1 and path:
            _draw_path(axes, path, gaps, 1.0 if stage == 2 else 0.35)
        if stage == 3:
            axes.plot(*glued.T, color=colour, linewidth=2.2, zorder=5, label="witness")
            draw_ends(axes, glued)
        plane.finish(axes, trace.states[0], trace.states[-1])
        axes.set_title(title)

    titles = [
        f"{label(run, 44)}\n1. Simulate {counted(len(sketch.segments), 'segment')}",
        "2. Choose the cheapest path",
        "3. Close its gaps",
    ]
    return lay_out([partial(panel, stage, title) for stage, title in enumerate(titles, 1)], (3.7, 3.9), 3)


def _curve(plane: Plane, segment: Segment, start_time: float = 0.0) -> Array:
    """In the direction of time, also where the segment was simulated backward."""
    trace = simulator_for(plane.model).run(segment.start, segment.duration, trace=True).trace
    assert trace is not None
    if segment.duration < 0:
        trace = trace._replace(
            times=trace.times[-1] - trace.times[::-1], states=trace.states[::-1], rates=-trace.rates[::-1]
        )
    return plane.curve(trace, start_time, points=24)


def _gaps(plane: Plane, path: Sequence[Segment], curves: Sequence[Array]) -> list[Array]:
    """Between the segments, and from the path's two ends to the nearest points of Init and Unsafe."""
    gaps = [np.array([before[-1], after[0]]) for before, after in pairwise(curves)]
    if not path:
        return gaps
    system, last = plane.model.system, simulator_for(plane.model).run(*path[-1]).end
    for regions, x, point in [
        (system.init, path[0].start.x, curves[0][0]),
        (system.unsafe, last.x, curves[-1][-1]),
    ]:
        inside = [found for piece in pieces(system, regions) if (found := piece.project(x)) is not None]
        if inside:
            nearest = min(inside, key=partial(math.dist, x))
            gaps.append(np.vstack([point, plane.points(point[:1], nearest[None])]))
    return gaps


def _draw_segments(axes: Axes, segments: Sequence[Array], alpha: float) -> None:
    lines = LineCollection(segments, colors=SKY, linewidths=0.9, alpha=alpha, zorder=2)
    axes.add_collection(lines, autolim=False)
    starts = np.array([segment[0] for segment in segments])
    view = axes.dataLim.frozen()
    axes.plot(*starts.T, ".", color=SKY, ms=3, alpha=alpha, zorder=2)
    axes.dataLim.set(view)
    if alpha == 1:
        axes.plot([], [], color=SKY, linewidth=0.9, marker=".", ms=3, label="segment")


def _draw_path(axes: Axes, path: Sequence[Array], gaps: Sequence[Array], alpha: float) -> None:
    named = alpha == 1
    for curve in path:
        style: Style = {"marker": "o", "ms": 3.5, "markevery": [0, -1], "alpha": alpha, "zorder": 3}
        axes.plot(*curve.T, color=ORANGE, linewidth=2.2, label="path" if named else None, **style)
    for gap in gaps:
        style = {"linestyle": (0, (1, 1)), "alpha": alpha, "zorder": 4}
        axes.plot(*gap.T, color=BLACK, linewidth=1.5, label="gap" if named else None, **style)
