"""The examples of the manual work as printed."""

import re
import runpy
import shlex
import shutil
import sys
from functools import partial
from glob import glob
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import falsbench

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(
    r"(?:Save this as `(?P<file>[^`]+)`:\n\n)?```(?P<language>\w+)\n(?P<text>.*?)```", re.DOTALL
)


@pytest.fixture
def follow(command, tmp_path, monkeypatch):
    """Saves a page's files and runs its commands and code. Gives what they print, and the code's names."""
    monkeypatch.syspath_prepend(tmp_path)

    def follow_page(page):
        printed, names = [], {}
        for block in BLOCK.finditer((DOCS / page).read_text(encoding="utf-8")):
            if block["file"]:
                (tmp_path / block["file"]).write_text(block["text"], encoding="utf-8")
            elif block["language"] == "python":
                exec(block["text"], names)
            elif block["language"] == "sh":
                for program, *words in map(shlex.split, block["text"].splitlines()):
                    answer = command(*words)
                    assert (program, answer.status) == ("falsbench", 0), answer
                    printed.append(answer.out)
        return "".join(printed), names

    yield follow_page
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


def statuses(command, folder):
    return [record["status"] for record in command("export", folder).records]


@pytest.mark.slow
def test_the_tutorial(follow, command):
    printed, _ = follow("tutorial.md")
    assert "33.43" in printed
    assert [statuses(command, folder) for folder in ("car", "better")] == [["falsified"], ["exhausted"]]
    start = command("export", "car").records[0]["witness"]["state"]
    assert start["speed"] * 0.5 + start["speed"] ** 2 / (2 * start["grip"]) >= 85


@pytest.mark.slow
def test_the_page_on_spaceex(follow):
    assert "1 of 1 witnesses hold" in follow("spaceex.md")[0]


@pytest.mark.slow
def test_the_page_on_running(follow):
    assert follow("running.md")[1]["run"].status == "falsified"


@pytest.mark.slow
def test_the_page_on_studies(follow):
    printed, _ = follow("studies.md")
    assert "u is 1 throughout" in printed and "The requirement fails at c = 5.3" in printed
    assert 1e-6 < float(re.search(r"fails is ([\de.-]+),", printed)[1]) < 2.5e-6


@pytest.mark.slow
def test_python_models_run_from_python_from_a_config_and_in_workers(follow, command):
    follow("python-models.md")
    assert statuses(command, "heater") == ["falsified"]
    for folder, file, parameters in (
        ("pendulum", "pendulum.py:make", {"loss": 0.1}),
        ("spring", "spring.py", {}),
    ):
        assert statuses(command, folder) == ["falsified"] * 2
        from_worker = command("export", folder).records[1]
        here = falsbench.falsify(falsbench.load_model(file, parameters=parameters), seed=from_worker["seed"])
        assert (here.sim_time, here.witness) == (from_worker["sim_time"], from_worker["witness"])


@pytest.mark.parametrize("file", ["robertson.yaml", "cart_pole.yaml"])
def test_stiff_and_implicit_examples_are_falsified(follow, command, file):
    follow("internals/integrators.md")
    assert command("run", "model=file", f"model.path={file}", "out=found").status == 0
    assert statuses(command, "found") == ["falsified"]
    assert command("verify", "found").status == 0


@pytest.mark.slow
def test_the_page_on_requirements(follow):
    assert "1 of 1 witnesses hold" in follow("requirements.md")[0]


@pytest.mark.slow
def test_the_page_on_traces(follow, command):
    follow("traces.md")
    formula = "always(abs(speed - wanted) > 2 implies eventually[0, 2](abs(speed - wanted) < 1))"
    printed = command("monitor", formula, "log.csv").out.splitlines()
    assert "\n    ".join(printed) in (DOCS / "traces.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_on_testing(command, tmp_path, monkeypatch):
    """Some of its commands must fail. The tests here make a tenth of the simulations."""
    page, answers = (DOCS / "tutorial-pid.md").read_text(encoding="utf-8"), []
    for block in BLOCK.finditer(page):
        if block["file"]:
            (file := tmp_path / block["file"]).write_text(block["text"], encoding="utf-8")
        elif block["language"] == "diff":
            old, new = ("".join(re.findall(f"(?m)^[{sign}](.*\n)", block["text"])) for sign in "-+")
            file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        else:
            _, *words = (glob(word)[0] if "*" in word else word for word in shlex.split(block["text"]))
            answers.append(command(*words, *["--simulations", 50, "--jobs", 1] * (words[0] == "test")))
    first, replay, _, relapse, _ = answers
    assert [answer.status for answer in answers] == [1, 0, 0, 1, 0]
    assert re.findall(r"(?m)^(pass|fail) ", first.out) == re.findall(r"(?m)^    (pass|fail) ", page)
    assert "pipe is 3" in first.out and "not needed: wanted = 36, inlet = 12" in first.out
    assert "holds       false" in replay.out and "a kept counterexample" in relapse.out
    assert all((tmp_path / name).exists() for name in ("fault.png", "review/index.html", "junit.xml"))
    monkeypatch.setattr(falsbench, "assert_holds", partial(falsbench.assert_holds, simulations=50))
    runpy.run_path(file)["test_the_water_settles"]()


def test_the_example_on_the_front_page(command, tmp_path):
    blocks = BLOCK.finditer((DOCS.parent / "README.md").read_text(encoding="utf-8"))
    (tmp_path / "cruise.yaml").write_text(next(block["text"] for block in blocks if block["file"]))
    assert "cruise is falsified" in command("run", "cruise.yaml", "out=cruise").out


@pytest.mark.slow
def test_the_page_on_control_loops(follow, command):
    printed, names = follow("control-loops.md")
    assert statuses(command, "tank") == ["falsified"]
    assert falsbench.falsify(falsbench.load_model("pump.yaml")).status == "falsified"
    assert "1 of 1 witnesses hold" in printed
    witness = command("export", "loop").records[0]["witness"]
    assert list(witness["state"]) == ["lag"] and "overshoot was" in witness["explanation"]
    assert (
        falsbench.simulate(falsbench.load_model("loop.yaml"), {"lag": 0.1}, 80, requirement="settles").holds
        is not False
    )
    assert falsbench.simulate(names["model"], None, 60).outputs == pytest.approx({"u": 1, "y": 1})


def test_the_page_on_choices(follow, command):
    _, names = follow("choices.md")
    assert [statuses(command, folder) for folder in ("valve", "usual")] == [["falsified"], ["exhausted"]]
    assert names["end"].mode == "shut" and 5.9 - 1e-6 <= names["end"].state[0] <= 6 + 1e-6


@pytest.mark.slow
def test_the_notebook(tmp_path):
    notebook = nbformat.read(DOCS / "from-model-to-comparison.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", ()))
    assert "falsified" in printed and "guided is better than uniform" in printed
    assert (tmp_path / "runs/report/index.html").exists()


@pytest.mark.slow
def test_the_page_on_fmus(follow, command, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler to build the FMU")
    runpy.run_path(DOCS.parent / "experiments/fmus/plant.py")["build"](tmp_path / "plant.fmu")
    printed, _ = follow("fmu.md")
    assert [statuses(command, folder) for folder in ("quick", "plant")] == [["falsified"]] * 2
    assert "1 of 1 witnesses hold" in printed


@pytest.mark.slow
def test_the_tutorial_on_simulink(follow, command, tmp_path):
    shutil.copy(DOCS / "motor.slx", tmp_path)
    printed, _ = follow("tutorial-simulink.md")
    assert re.search(r"from motor.lag=0.8, with wanted=(0,)*100", printed)
    assert "1 of 1 witnesses hold" in printed
    assert all((tmp_path / name).exists() for name in ("step.png", "windup.png"))
    assert len(list((tmp_path / "signals").glob("*.mat"))) == 1
    assert falsbench.falsify(falsbench.load_model("plain.yaml"), seed=1).status == "falsified"


@pytest.mark.slow
def test_the_page_on_charts(follow, command):
    printed, _ = follow("charts.md")
    assert "mode heater.working.boost" in printed
    assert statuses(command, "heater") == ["falsified"]
