import pandas
import pytest

import falsbench


def ramp_box(speed):
    def simulate(mode, x, duration):
        return [0, duration], [x, x + speed * duration]

    sets = {"init": {"box": {"x": [0, 1]}}, "unsafe": "x >= 2.5"}
    return falsbench.black_box_model(simulate, variables=["x"], horizon=2, name="box", **sets)


def from_the_top(problem, simulator, rng, top=1.0):
    simulator.propose(problem.system.state([top]), 2.0)


@pytest.mark.slow
def test_names_files_and_objects_are_run_stored_and_resumed(ramp_file, tmp_path, command, capfd):
    out, methods = tmp_path / "out", ["uniform", {"name": from_the_top, "top": 0.95, "label": "top"}]
    slow = falsbench.load_model(ramp_file, parameters={"speed": 0.5})

    def sweep(seeds, speed=1):
        models = [ramp_box(speed), ramp_file, slow]
        return falsbench.benchmark(models, methods, seeds=seeds, out=out, simulations=60, n_jobs=2)

    runs = sweep(range(1, 3))
    pandas.testing.assert_frame_equal(runs, falsbench.load_results(out))
    is_slow = runs["settings.model.parameters.speed"] == 0.5
    assert len(runs) == 12 and set(runs.status[~is_slow]) == {"falsified"}
    assert set(runs.simulations[is_slow & (runs.label == "uniform")]) == {60}
    assert set(runs["witness.state.x"][~is_slow & (runs.label == "top")]) == {0.95}
    alone = falsbench.falsify(ramp_box(1), "uniform", seed=2, simulations=60)
    assert runs.query("model == 'box' and label == 'uniform' and seed == 2").witness.item() == alone.witness

    assert command("verify", out).status == 2  # the box is someone's code
    assert "8 of 8 witnesses hold" in command("verify", out, "--run-code").out
    refusal = command("rerun", out, "--model", "box", "--label", "top", "--seed", 1, "--run-code")
    assert refusal.status == 2 and "as a Python object" in refusal.err

    assert len(sweep(range(1, 4))) == 18 and "Resuming: 12 of 18" in capfd.readouterr().err
    edited = sweep(1, speed=0.1)
    assert len(edited) == 6 and set(edited.status[edited.model == "box"]) == {"exhausted"}
    assert "other code or model content" in capfd.readouterr().err


def test_it_resumes_the_runs_of_the_command(command, capfd):
    command("run", "model=brusselator", "method=bounded", "method.T=3", "optimizer=lm", "out=out", "n_jobs=1")
    method = {"name": "bounded", "T": 3, "optimizer": "lm"}
    runs = falsbench.benchmark("brusselator", method, out="out", n_jobs=1)
    assert list(runs.label) == ["bounded T=3"] and "Resuming: 1 of 1" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "models: none was given"),
        ({"models": ["nav61"]}, "did you mean 'nav16'"),
        ({"models": [3]}, "expected a model's name or path"),
        ({"methods": ["unifrom"]}, "did you mean 'uniform'"),
        ({"methods": {"T": 3}}, "a name, a class or a function"),
        ({"methods": {"name": "uniform", "t": 3}}, "did you mean 'T'"),
        ({"seeds": range(1, 1)}, "seeds: none was given"),
        ({"seeds": [1.5]}, "seed"),
        ({"simulations": 0}, r"budget\.simulations"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_stored(tmp_path, arguments, message):
    with pytest.raises(falsbench.InputError, match=message):
        falsbench.benchmark(**{"models": "nav16", "out": tmp_path / "out", **arguments})
    assert not (tmp_path / "out").exists()
