"""What the figures show, read back from their artists, and the figures of real runs."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import falsbench
from falsbench.errors import InputError
from falsbench.readers.document.reader import model_from_document
from falsbench.report import plot_trajectory, plot_witness, print_table, write_report
from falsbench.report.analysis.collection import collect
from falsbench.report.analysis.groups import group_runs
from falsbench.report.figures.canvas import house_style, lay_out
from falsbench.report.figures.costs import cost_sheets, ecdf_sheets, effect_sheets, swept_lines
from falsbench.report.figures.plane import Plane, smoothed
from falsbench.report.figures.replays import Replays
from falsbench.report.figures.signals import draw_signals
from falsbench.report.figures.styles import series_styles
from falsbench.report.figures.trajectories import draw_trace, explanation_figure
from falsbench.report.findings import witness_exhibits, witness_lines
from falsbench.sweep.storage.store import open_results

SPRING = {
    "variables": ["x", "v"],
    "modes": {"only": {"flow": {"x": "v", "v": "-x"}}},
    "init": {"box": {"x": [0.9, 1.1], "v": [-0.1, 0.1]}},
    "unsafe": {"box": {"x": [-1.2, -0.8], "v": [0, 0.5]}},
}
PYTHON_MODEL = """
from pathlib import Path
from falsbench.readers.document.reader import model_from_document

Path(__file__).with_name("model ran").touch()
model = model_from_document({!r}, "spring")
"""
OWN_METHOD = """
from pathlib import Path
from falsbench.evaluation.tally import Segment

def search(problem, simulator, rng):
    Path(__file__).with_name("method ran").touch()
    while True:
        start = problem.sample_init(rng)
        if simulator.sketch:
            simulator.sketch.path = [Segment(start, 3.0)]
        simulator.propose(start, 4.0)
"""


def spring(**changes):
    return model_from_document({**SPRING, **changes}, "spring")


def portrait(model, start, time=4.0, **options):
    axes, trace = Figure().add_subplot(), falsbench.simulate(model, start, time, trace=True, **options).trace
    draw_trace(Plane.of(model), trace, "k", "", axes)
    return axes


def signals(model, start, time, **options):
    figure = Figure()
    draw_signals(model, falsbench.simulate(model, start, time, trace=True, **options), figure.add_subplot())
    return {axes.get_ylabel(): axes for axes in figure.axes}


def extents(patch):
    return [*patch.get_xy().min(axis=0), *patch.get_xy().max(axis=0)]


def command(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "falsbench", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_cost_figures_show_the_statistics(runs):
    records = runs([30, 10], failed=[100, 100], label="T=1", settings={"method": {"T": 1}})
    records += runs([50], label="T=2", settings={"method": {"T": 2}})
    groups = group_runs(records)
    with house_style():
        drawn = (
            next(kind(groups, series_styles(groups))) for kind in (ecdf_sheets, cost_sheets, effect_sheets)
        )
        ecdf, costs, effect = (sheet.figure.axes for sheet in drawn)
    assert ecdf[0].lines[0].get_xydata()[1:].tolist() == [[10, 0.25], [30, 0.5], [100, 0.5]]
    box = costs[0].patches[0]
    assert (box.get_x(), box.get_width()) == pytest.approx((15, 10))
    assert [axes.lines[0].get_xydata().tolist() for axes in effect] == [
        [[1, 0.5], [2, 1]],
        [[1, 120], [2, 50]],
    ]


def test_an_effect_holds_the_other_settings_still(runs):
    records = [r for t in (2, 1) for m in (5, 6) for r in runs([1], settings={"method": {"T": t, "M": m}})]
    lines = swept_lines(group_runs(records), "method.T")
    assert {name: [g.settings["method.T"] for g in line] for name, line in lines.items()} == {
        "M=5": [1, 2],
        "M=6": [1, 2],
    }


def test_curves_follow_the_flow_between_samples():
    times, states = smoothed(falsbench.simulate(spring(), [1, 0], 6.0, trace=True).trace)
    assert np.diff(times).max() < 0.1
    assert states[:, 0] == pytest.approx(np.cos(times), abs=5e-3)


def test_a_reset_breaks_the_curve():
    mode = {
        "flow": {"x": "1", "v": "0"},
        "transitions": [{"guard": "x >= 1", "to": "only", "reset": {"x": "0"}}],
    }
    _, states = smoothed(falsbench.simulate(spring(modes={"only": mode}), [0.5, 0], 1.0, trace=True).trace)
    gap = np.flatnonzero(np.isnan(states[:, 0]))
    assert states[[gap[0] - 1, gap[-1] + 1, -1], 0] == pytest.approx([1, 0, 0.5])


def test_jumps_are_marked_with_and_without_a_reset():
    modes = {
        "slow": {"flow": {"x": "1", "v": "1"}, "transitions": [{"guard": "x >= 1", "to": "fast"}]},
        "fast": {
            "flow": {"x": "2", "v": "1"},
            "transitions": [{"guard": "x >= 2", "to": "fast", "reset": {"x": "0"}}],
        },
    }
    model = spring(modes=modes, init={"mode": "slow", "box": {"x": 0, "v": 0}})
    strips = signals(model, [0, 0], 2.0, mode="slow")
    assert [text.get_text() for text in strips["mode"].get_yticklabels()] == ["slow", "fast"]
    for axes in strips.values():
        assert [line[0, 0] for line in axes.collections[0].get_segments()] == pytest.approx([1, 1.5])
    axes = portrait(model, [0, 0], 2.0, mode="slow")
    (marks,) = (line for line in axes.lines if line.get_label() == "jump")
    assert marks.get_xydata() == pytest.approx(np.array([[1, 1], [2, 1.5]]))


def test_each_signal_has_a_scale_of_its_own():
    model = spring(modes={"only": {"flow": {"x": "1e-4", "v": "1e5"}}})
    spans = {name: np.ptp(axes.get_ylim()) for name, axes in signals(model, [0, 0], 1.0).items()}
    assert spans == pytest.approx({"x": 1e-4, "v": 1e5}, rel=0.3)


def test_of_many_variables_those_of_unsafe_are_shown():
    names = [f"x{k}" for k in range(30)]
    still = dict.fromkeys(names, 0)
    model = spring(variables=names, modes={"only": {"flow": still}}, init={"box": still}, unsafe="x29 >= 1")
    strips = signals(model, still, 1.0)
    assert "x29" in strips and strips["x0"].get_title() == "8 of 30 signals"


def test_a_navigation_model_gets_its_grid_drift_and_sets():
    model = falsbench.load_model("nav16")
    axes = portrait(model, [0.5547, 3.4944, 1.7184, 0.8177])
    (arrows,) = (artist for artist in axes.collections if isinstance(artist, Quiver))
    drawn = {
        (x - 0.5, y - 0.5): (u, v) for x, y, u, v in zip(arrows.X, arrows.Y, arrows.U, arrows.V, strict=True)
    }
    assert drawn == model.drift
    init, unsafe = (extents(patch) for patch in axes.patches if len(patch.get_xy()) > 1)
    assert init + unsafe == pytest.approx([0.3, 3.3, 0.7, 3.7, 3.3, 1.3, 3.7, 1.7], abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_condition_is_drawn_where_it_holds():
    (area,) = portrait(spring(unsafe={"where": "x^2 + v^2 <= 0.25 and x + v >= 0"}), [1, 0], 7.0).collections
    points = [(0.2, 0.2), (-0.2, -0.2), (0.45, 0.45)]
    assert [area.get_paths()[0].contains_point(point) for point in points] == [True, False, False]


def test_inputs_are_drawn_piece_by_piece(tmp_path):
    inputs = {"u": {"range": [0, 9], "pieces": 3, "every": 2}}
    model = spring(inputs=inputs, modes={"only": {"flow": {"x": "v", "v": "u"}}})
    axes = signals(model, [1, 0], 3.0, inputs={"u": [4, 5, 6]})["u"]
    assert np.interp([0, 1.9999, 2.0001, 3], *axes.lines[0].get_data()) == pytest.approx([4, 4, 5, 5])
    assert not axes.collections[0].get_segments()  # a new piece is no jump
    witness = {"mode": "only", "state": {"x": 1, "v": 0}, "inputs": {"u": [4, 5, 6]}, "duration": 3}
    plot_witness(model, witness, tmp_path / "new" / "witness.pdf")
    assert (tmp_path / "new" / "witness.pdf").read_bytes().startswith(b"%PDF")


def test_a_loop_shows_its_definitions_signals_and_components(tmp_path):
    lamp = {"dark": {"transitions": [{"guard": "x >= 2", "to": "lit"}]}, "lit": None}
    model = falsbench.build_model(
        variables=["x", "seen"],
        inputs={"u": {"range": [0, 1]}},
        define={**{f"d{k}": f"{k} * x" for k in range(2, 9)}, "size": "x^2 + seen^2"},
        flow={"x": "u"},
        periodic=[{"every": 0.3, "do": {"seen": "x"}}],
        components={"lamp": {"modes": lamp}},
        init="x == 0 and seen == 0",
        unsafe="size >= 20",
    )
    ramp = {"u": falsbench.Signal([0, 3], [0, 3], "linear")}
    strips = signals(model, None, 3.0, inputs=ramp)
    assert list(strips) == ["lamp", "x", "seen", "d2", "d3", "size", "u"]
    for name, power in (("u", 1), ("d2", 2)):
        times, values = strips[name].lines[0].get_data()
        assert values == pytest.approx(times**power)
    assert [line[0, 0] for line in strips["x"].collections[0].get_segments()] == pytest.approx([2])
    plot_trajectory(model, falsbench.simulate(model, None, 3, inputs=ramp, trace=True), tmp_path / "t.png")


@pytest.mark.parametrize(("flow", "time"), [("0", 1.0), ("x", 0.0), ("x^2", 5.0), ("sqrt(-x)", 1.0)])
@pytest.mark.filterwarnings("error")
def test_still_empty_and_diverging_trajectories_are_drawn(flow, time, tmp_path):
    document = {"variables": ["x"], "modes": {"only": {"flow": {"x": flow}}}, "init": {"box": {"x": 1}}}
    model = model_from_document(document, "line")
    plot_trajectory(model, falsbench.simulate(model, [1], time, trace=True), tmp_path / "t.png")
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_what_cannot_be_plotted_is_bad_input(tmp_path):
    model = spring()
    result = falsbench.simulate(model, [1, 0], 1.0, trace=True)
    with pytest.raises(InputError, match="unknown kind of figure"):
        plot_trajectory(model, result, tmp_path / "t.doc")
    with pytest.raises(InputError, match="trace=True"):
        plot_trajectory(model, falsbench.simulate(model, [1, 0], 1.0), tmp_path / "t.png")
    with pytest.raises(InputError, match="no witness"):
        plot_witness(model, None, tmp_path / "t.png")


@pytest.fixture(scope="module")
def real_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    command("run", "model=nav16", "method=unbounded", "seed=1,2", "n_jobs=1", f"out={folder}")
    return folder


def test_the_search_picture_repeats_a_stored_run(real_runs):
    with house_style():
        (sheet,) = Replays(collect(real_runs), run_code=False).search_sheets()
    record = max(open_results(real_runs).records, key=lambda record: record["sim_time"])
    assert f"seed {record['seed']}," in sheet.caption
    segments, path, glued = sheet.figure.axes
    assert segments.get_title().splitlines() == [
        f"unbounded, seed {record['seed']}",
        f"1. Simulate {len(segments.collections[0].get_segments())} segments",
    ]
    labels = [line.get_label() for line in path.lines]
    assert labels.count("gap") == labels.count("path") + 1 > 1
    (witness,) = (line for line in glued.lines if line.get_label() == "witness")
    assert witness.get_xydata()[0].tolist() == [record["witness"]["state"][name] for name in "xy"]
    assert np.hypot(*(witness.get_xydata()[-1] - [3.5, 1.5])) <= 0.2


def test_the_papers_figures_apply_to_its_own_setting_alone(real_runs, capsys):
    record = open_results(real_runs).records[0]
    settings = record["settings"]
    variants = [
        {"model_digest": "edited"},
        {"settings": {**settings, "method": {**settings["method"], "weight": 1}}},
        {"settings": {**settings, "budget": {"sim_time": 100}}},
    ]
    for change in [{}, *variants]:
        print_table([{**record, **change}])
        assert ("1937" in capsys.readouterr().out) == (not change)


def test_a_witness_that_cannot_be_drawn_leaves_the_others(real_runs):
    results = open_results(real_runs)
    record = results.records[0]
    broken = {
        **record,
        "model": "broken",
        "identity": "other",
        "witness": {**record["witness"], "mode": "gone"},
    }
    replays = Replays(
        replace(collect(real_runs), sources=[replace(results, records=[record, broken])]), False
    )
    with house_style():
        (sheet,) = replays.witness_sheets(witness_exhibits(replays.collection.groups))
    titles = [axes.get_title() for axes in sheet.figure.axes if axes.get_xlabel() == "x"]
    assert titles == ["nav16\nunbounded, seed 1"]
    assert replays.notes[0].startswith("The counterexample of broken is not drawn: unknown mode 'gone'")


def test_the_witness_that_is_drawn_is_the_one_that_is_described(real_runs):
    collection = collect(real_runs)
    exhibits = witness_exhibits(collection.groups)
    with house_style():
        (sheet,) = Replays(collection, run_code=False).witness_sheets(exhibits)
    (line,), axes = witness_lines(exhibits), sheet.figure.axes[0]
    x, y = axes.lines[0].get_xydata()[0]
    assert f"({axes.get_title().splitlines()[1]}) starts" in line and f"x = {x:.6g}, y = {y:.6g}," in line
    assert axes.lines[0].get_color() == series_styles(collection.groups)["unbounded"]["color"]


@pytest.mark.parametrize("own", ["model", "method"])
@pytest.mark.slow
def test_users_code_runs_only_when_asked(own, tmp_path, monkeypatch):
    (tmp_path / "spring.py").write_text(PYTHON_MODEL.format(SPRING))
    (tmp_path / "spring.yaml").write_text(json.dumps(SPRING))
    (tmp_path / "own_search.py").write_text(OWN_METHOD)
    (tmp_path / "method").mkdir()
    (tmp_path / "method" / "own.yaml").write_text("name: own\n_target_: own_search.search\n")
    monkeypatch.syspath_prepend(tmp_path)
    choices = {
        "model": ["model=python", f"model.path={tmp_path / 'spring.py'}", "method=unbounded"],
        "method": [
            "model=file",
            f"model.path={tmp_path / 'spring.yaml'}",
            "method=own",
            "--config-dir",
            tmp_path,
        ],
    }
    command("run", "n_jobs=1", f"out={tmp_path / 'out'}", *choices[own])
    mark = tmp_path / f"{own} ran"
    mark.unlink()
    page = write_report(tmp_path / "out")
    assert not mark.exists()
    assert "--run-code" in page.read_text("utf-8")
    with house_style():
        assert len(list(Replays(collect(tmp_path / "out"), run_code=True).search_sheets())) == 1
    assert mark.exists()


def test_an_input_that_stays_at_one_end_is_drawn_within_its_range():
    model = falsbench.build_model(
        variables=["x"],
        inputs={"u": {"range": [0, 100], "pieces": 2}},
        horizon=2,
        flow={"x": "u"},
        init="x == 0",
        requirements={"low": "eventually[1, 2](x < 50)"},
    )
    result = falsbench.simulate(model, None, 2, inputs={"u": [100 - 1e-6, 100 - 2e-6]}, trace=True)
    low, high = explanation_figure(model, result).axes[0].get_ylim()
    assert low < 0 and high > 100


@pytest.mark.parametrize("dpi", [72, 150, 300])
def test_text_stays_within_the_figure_at_any_resolution(dpi):
    def panel(axes):
        axes.text(1.015, 0.5, "nevergrad OnePlusOne", transform=axes.transAxes, size=7.5)

    with house_style():
        figure = lay_out([panel], (6.4, 3), 1)
        figure.set_dpi(dpi)
        assert figure.get_tightbbox().x1 <= 6.4
