"""`simulate --scenario` on the witnesses that a release stored."""

import json
from pathlib import Path

import pandas
import pytest

RELEASE = Path(__file__).parents[1] / "releases" / "850691a"


def stored(model, requirement=None):
    """The file of a record, and its witness."""
    for file in sorted(RELEASE.glob("results/records/*.json")):
        record = json.loads(file.read_text())
        if record["model"] == model and requirement in (None, record["requirement"]):
            return file, record["witness"]
    raise LookupError(model)


@pytest.fixture
def replay(command, tmp_path):
    def run(model, witness, *words):
        (tmp_path / "found.json").write_text(json.dumps(witness))
        return command("simulate", RELEASE / "models" / model, "--scenario", "found.json", *words)

    return run


@pytest.mark.parametrize(
    ("model", "requirement"),
    [("swing.yaml", None), ("drift.yaml", None), ("heater.py", None), ("lag.yaml", "settles")],
)
def test_a_witness_violates_its_requirement_again(replay, model, requirement):
    _, witness = stored(Path(model).stem, requirement)
    end = json.loads(replay(model, witness, "--json").out)
    assert (end["holds"], end["time"]) == (False, witness["duration"])
    assert end["robustness"] == pytest.approx(
        witness["robustness"], abs=1e-4
    )  # each is read to 2e-5 of the range


@pytest.mark.parametrize("model", ["room.yaml", "valve.yaml", "pump.yaml", "lift.xml"])
def test_a_witness_reaches_unsafe_again(replay, model):
    _, witness = stored(Path(model).stem)
    visit = json.loads(replay(model, witness, "--json").out)["unsafe"]
    assert visit["time"] == pytest.approx(witness["duration"], rel=0.02)


def test_the_times_of_the_steps_are_shown_written_and_drawn(replay, tmp_path):
    _, witness = stored("swing")
    done = replay("swing.yaml", witness, "--json", "--trace", "out.csv", "--step", 3, "--plot", "out.png")
    assert json.loads(done.out)["input_times"]["push"] == pytest.approx(witness["input_times"]["push"])
    assert pandas.read_csv(tmp_path / "out.csv")["push"].tolist() == pytest.approx([-1, -1, 1, -1])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "steps   push at [0.0, 4.3" in replay("swing.yaml", witness).out


def test_options_ask_another_question_of_the_same_scenario(replay):
    _, witness = stored("lag", "settles")
    assert json.loads(replay("lag.yaml", witness, "--json", "--requirement", "idle").out)["holds"]
    end = json.loads(replay("lag.yaml", witness, "--json", "--time", 1).out)
    assert end["state"]["x"] == pytest.approx(0.63212, abs=1e-5)


def test_unsafe_goes_before_the_formula_that_a_witness_names(replay):
    witness = stored("room")[1] | {"requirement": "always(temp > 0)"}
    end = json.loads(replay("room.yaml", witness, "--json", "--unsafe", "temp <= 19.5").out)
    assert "holds" not in end and 19.4 < end["unsafe"]["state"]["temp"] <= 19.5


def test_a_record_replays_on_a_model_whose_constant_is_changed(command):
    words = "simulate", RELEASE / "models/room.yaml", "--scenario", stored("room")[0], "--json"
    assert json.loads(command(*words).out)["unsafe"]
    assert json.loads(command(*words, "--parameters", "loss=0.1").out)["unsafe"] is None


@pytest.mark.parametrize(
    "option", ["--state=temp=20", "--mode=idle", "--inputs=outside=1", "--signals=u.csv"]
)
def test_no_option_overrules_it_in_silence(replay, option):
    done = replay("room.yaml", stored("room")[1], option)
    assert done.status == 2 and f"{option.partition('=')[0]}: the scenario fixes it" in done.err


def test_the_only_requirement_of_a_file_does_not_stand_in_for_the_witnesses(replay):
    _, witness = stored("swing")
    assert json.loads(replay("swing.yaml", witness | {"requirement": "always[0, 9](x < 9)"}, "--json").out)[
        "holds"
    ]
    assert "unknown requirement 'gone'" in replay("swing.yaml", witness | {"requirement": "gone"}).err


def test_unsafe_goes_before_the_requirement_that_a_witness_names(replay):
    done = replay("lag.yaml", stored("lag", "settles")[1], "--json", "--unsafe", "x > 0.5")
    assert json.loads(done.out)["unsafe"]["time"] == pytest.approx(0.693, abs=0.02)


def test_show_picks_the_signals_that_are_drawn_and_written(replay, tmp_path):
    _, witness = stored("swing")
    replay("swing.yaml", witness, "--show", "push,x", "--plot", "out.svg", "--trace", "out.csv")
    assert list(pandas.read_csv(tmp_path / "out.csv")) == ["t", "push", "x"]
    drawn = (tmp_path / "out.svg").read_text()
    assert "<!-- push -->" in drawn and "<!-- x -->" in drawn and "<!-- v -->" not in drawn
    assert "did you mean 'push'" in replay("swing.yaml", witness, "--show", "psh", "--plot", "out.svg").err
    assert "give one of these" in replay("swing.yaml", witness, "--show", "x").err


def test_another_horizon_moves_no_step_of_a_record_and_warns_where_the_times_are_unknown(command, replay):
    file, witness = stored("room")
    words = "simulate", RELEASE / "models/room.yaml", "--scenario", file, "--json"
    same, longer = command(*words), command(*words, "--horizon", 1000)
    assert longer.records[0]["state"] == pytest.approx(same.records[0]["state"]) and not longer.err
    assert "gives no times for outside" in replay("room.yaml", witness, "--horizon", 1000).err
