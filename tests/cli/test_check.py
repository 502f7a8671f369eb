import pytest


def test_a_control_loop_is_printed_by_its_names(command):
    out = command("check", "at", "--unsafe", "speed > 100 and in(shifter.rising) or upper < 3").out
    for line in (
        "surplus = engine_torque(throttle, rpm) - load",
        "(drive - sign(wheel) * (",
        "engine_torque: 10 points from 0 to 100 by 11 points from 800 to 4800",
        "component shifter, which looks at its guards every 0.04",
        "to rising when speed > upper",
        "gear=1 in engine.free, shifter.steady",
        "speed > 100 and in(shifter.rising) or upper < 3",
    ):
        assert line in out
    out = command("check", "nn").out
    assert "f: 4 inputs -> 9 tanh -> 1 linear" in out and "in order     pos_before := pos_now" in out


@pytest.mark.parametrize(("words", "shown"), [([], "twice >= 3"), (["--unsafe", "twice < -1"], "twice < -1")])
def test_a_python_model_is_too(command, tmp_path, words, shown):
    (tmp_path / "m.py").write_text(
        "import falsbench\nmodel = falsbench.build_model(variables=['x'], define={'twice': '2 * x'},"
        " flow={'x': '1 - twice'}, init={'box': {'twice': [0, 1]}}, unsafe='twice >= 3')"
    )
    out = command("check", "m.py", *words).out
    assert "x' = 1 - twice" in out and shown in out
