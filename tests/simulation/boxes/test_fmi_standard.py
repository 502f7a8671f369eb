"""What the standard asks of an importer, on strict.c in both versions and kinds."""

import shutil
import subprocess
import zipfile
from functools import cache
from pathlib import Path

import fmpy
import pytest

from falsbench import InputError, Signal, falsify, load_model, simulate
from falsbench.evaluation.verification import verify_witness
from falsbench.simulation.simulator import simulator_for

SORTS = [(2, "cs"), (2, "me"), (3, "cs"), (3, "me")]
ALL_SORTS = pytest.mark.parametrize(("version", "kind"), SORTS)
HABITS = ("none", "reset_crashes", "one_step", "no_derivative", "broken_by_reset")

_OUTPUT, _PARAMETER = 'causality="output"', 'causality="parameter" variability="fixed"'
# By value reference: the name, the attributes of the variable, and those of its type.
_VARIABLES = [
    ("{clock}", _OUTPUT, ""),
    ("u", 'causality="input"', 'start="0" min="0" max="1"'),
    ("x", f'{_OUTPUT} initial="exact"', 'start="0"'),
    ("der(x)", "", 'derivative="{x}"'),
    ("d", f'{_OUTPUT} variability="discrete"', ""),
    ("alarm", f'{_OUTPUT} variability="discrete"', ""),
    ("quit", _PARAMETER, 'start="1e9"'),
    ("habit", _PARAMETER, 'start="0"'),
    ("stop", _OUTPUT, ""),
]
_ONLY_FMI3 = f"""
<Float64 name="limits" valueReference="9" {_PARAMETER} start="5 INF"><Dimension start="2"/></Float64>
<Float64 name="sum" valueReference="10" {_OUTPUT}/>
<UInt64 name="size" valueReference="11" causality="structuralParameter" variability="fixed" start="2"/>
<Float64 name="ramp" valueReference="12" {_OUTPUT}><Dimension valueReference="11"/></Float64>"""


def _description(version, start, clock):
    if version == 2:
        variables = [
            f'<ScalarVariable name="{name}" valueReference="{k}" {own}><Real {typed}/></ScalarVariable>'
            for k, (name, own, typed) in enumerate(_VARIABLES)
        ]
        structure = '<Derivatives><Unknown index="4"/></Derivatives>'
    else:
        variables = [
            f'<Float64 name="{name}" valueReference="{k}" {own} {typed}>'
            + f'<Alias name="also_{name}"/>' * (name in ("u", "quit"))
            + "</Float64>"
            for k, (name, own, typed) in enumerate(_VARIABLES)
        ] + [_ONLY_FMI3]
        structure = '<ContinuousStateDerivative valueReference="3"/>'
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="strict"
guid="g" instantiationToken="g">
<ModelExchange modelIdentifier="strict" completedIntegratorStepNotNeeded="true"/>
<CoSimulation modelIdentifier="strict" canHandleVariableCommunicationStepSize="{{varies}}"/>
<DefaultExperiment startTime="{start}" stopTime="{start + 3}" stepSize="0.1"/>
<ModelVariables>{"".join(variables).format(clock=clock, x=3 if version == 2 else 2)}</ModelVariables>
<ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler to build the FMU")

    def build(version):
        path = tmp_path_factory.mktemp("strict") / f"strict{fmpy.sharedLibraryExtension}"
        source = Path(__file__).with_name("strict.c")
        subprocess.run(["cc", "-shared", "-fPIC", f"-DFMI={version}", source, "-o", path, "-lm"], check=True)
        return path

    return cache(build)


@pytest.fixture
def strict(binary, tmp_path):
    """Loads it, and ends its process afterwards."""
    models = []

    def load(version=3, kind="cs", start=0, clock="clock", habit="none", parameters=(), **options):
        path, platform = tmp_path / "strict.fmu", fmpy.platform if version == 2 else fmpy.platform_tuple
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(binary(version), f"binaries/{platform}/{binary(version).name}")
            varies = str(habit != "one_step").lower()
            archive.writestr(
                "modelDescription.xml", _description(version, start, clock).format(varies=varies)
            )
        parameters = {"habit": HABITS.index(habit), **dict(parameters)}
        models.append(load_model(path, kind=kind, parameters=parameters, **options))
        return models[-1]

    yield load
    for model in models:
        if "simulator" in model.cache:
            simulator_for(model).close()


@pytest.mark.parametrize(
    ("version", "kind", "start"), [(2, "cs", 100), (2, "me", -1), (3, "cs", -1), (3, "me", 100.1)]
)
def test_it_runs_from_its_start_to_its_stop_time_and_a_discrete_real_holds(strict, version, kind, start):
    model = strict(version, kind, start, requirement="always(d < 0.1 or d > 0.9)")
    end = simulate(model, None, model.horizon, inputs={"u": Signal([0, 1], [0, 1])}, times=[0, 0.54, 0.6, 3])
    assert (model.horizon, end.status, end.holds) == (3, "done", True)
    assert end.signals.clock.tolist() == pytest.approx(start + end.signals.t)
    assert end.signals.d.tolist() == [0, 0, 1, 1] and end.outputs["x"] == pytest.approx(2)
    assert simulate(model, None, 1).outputs["stop"] == pytest.approx(start + 3)


@ALL_SORTS
def test_the_state_at_termination_counts_and_the_instance_is_not_reused(strict, version, kind):
    model = strict(version, kind, 100, parameters={"quit": [0.5, 9]}, requirement="always(alarm < 0.5)")
    end = simulate(model, {"quit": 1.25}, 3, inputs={"u": 1})
    assert (end.status, end.holds, end.message) == ("stopped", False, "it asked to stop at time 1.25")
    assert (end.time, end.outputs["x"], end.outputs["alarm"]) == pytest.approx((1.25, 1.25, 1))
    assert simulate(model, {"quit": 9}, 3).holds is True
    assert simulate(model, {"quit": 3}, 3).holds is False
    assert simulate(model, {"quit": 9}, 3).holds is True


def test_termination_in_the_first_event_leaves_one_sample(strict):
    end = simulate(strict(kind="me", parameters={"quit": 0}, requirement="always(alarm < 0.5)"), None, 3)
    assert (end.status, end.time, end.holds) == ("stopped", 0, False)


@pytest.mark.parametrize("habit", ["reset_crashes", "broken_by_reset"])
def test_a_failed_reset_is_not_blamed_on_the_input(strict, habit):
    model = strict(2, "me", habit=habit)
    assert [simulate(model, None, 3, inputs={"u": u}).outputs["x"] for u in (1, 0.5, 0)] == pytest.approx(
        [3, 1.5, 0]
    )


def test_model_exchange_follows_an_input_between_samples(strict):
    end = simulate(strict(kind="me", step=1), None, 3, inputs={"u": Signal([0, 2], [0, 1], "linear")})
    assert end.outputs["x"] == pytest.approx(2, abs=1e-5)


def test_an_error_in_the_derivatives_ends_the_simulation(strict):
    end = simulate(strict(kind="me", habit="no_derivative"), None, 3, inputs={"u": 1})
    assert end.status == "failed" and 0.5 < end.time <= 1 and "Derivatives" in end.message


def test_a_step_that_is_refused_is_a_failure(strict):
    model = strict(2, start=100, habit="one_step", step=0.05)
    end = simulate(model, None, 3)
    assert (end.status, end.time) == ("failed", 0)


def test_a_half_step_that_is_refused_casts_no_doubt_on_a_witness(strict):
    model = strict(2, start=100, habit="one_step", requirement="always(x < 0.8)")
    verdict = verify_witness(model, falsify(model, "uniform").witness)
    assert verdict.holds and not verdict.caveat


@pytest.mark.parametrize("kind", ["cs", "me"])
def test_elements_sizes_and_start_values_are_set(strict, kind):
    model = strict(kind=kind, parameters={"limits[1]": 4, "size": 3, "x": 7})
    for _ in ("new", "reset"):
        outputs = simulate(model, None, 3, inputs={"u": 1}).outputs
        assert [outputs[name] for name in ("sum", "ramp[3]", "x")] == pytest.approx([104, 3, 10])


def test_a_start_value_is_searched(strict):
    model = strict(2, parameters={"x": {"start": [0, 10]}}, requirement="always[0, 0.1](x < 8)")
    assert falsify(model, "uniform").witness["state"]["x.start"] > 7.9


def test_an_alias_is_the_same_variable(strict):
    assert list(strict().inputs) == ["u"]
    model = strict(
        parameters={"also_quit": 2}, inputs={"also_u": {"pieces": 1}}, requirement="always(quit > 3)"
    )
    end = simulate(model, None, 3, inputs={"also_u": 1})
    assert list(model.inputs) == ["also_u"] and (end.outputs["x"], end.holds) == (pytest.approx(2), False)


def test_a_variable_called_t_is_not_taken_for_the_time(strict):
    with pytest.raises(InputError, match=r"write fmu\.t for the variable"):
        simulate(strict(start=100, clock="t", requirement="always(t < 50)"), None, 3)
    assert simulate(strict(start=100, clock="t", requirement="always(fmu.t < 50)"), None, 3).holds is False


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"d": 1}, "does not let d be set"),
        ({"size": [1, 3]}, "the size of an array"),
        ({"size": 2.5}, "whole numbers"),
        ({"quit": 1, "also_quit": 2}, "two names of one variable"),
    ],
)
def test_what_cannot_be_set_is_named(strict, parameters, message):
    with pytest.raises(InputError, match=message):
        strict(parameters=parameters)
