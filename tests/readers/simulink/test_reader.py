"""Model files with the key `simulink`, workspaces, the commands, and files that must be refused."""

import io
import random
import zipfile
from contextlib import suppress
from dataclasses import replace

import pytest
from pytest import approx
from scipy.io import savemat

import falsbench
from falsbench import InputError
from falsbench.evaluation.verification import verify_witness
from falsbench.limits import MAX_UNPACKED_BYTES
from falsbench.readers.loading import snapshot

LOOP = """
Step Step | Time=0 | SampleTime=0
Sum error <- Step, Plant | Inputs=+-
Gain P <- error | Gain=Kp
SubSystem Plant <- P
  Inport In
  TransferFcn Lag <- In | Denominator=[motor.T 1]
  Integrator Integrator <- Lag
  Outport Out <- Integrator
  Outport Rate <- Lag | Port=2
Scope Scope <- Plant
"""
MODEL = """\
simulink: loop.slx
workspace: [setup.m]
parameters: {Kp: [1, 4]}
inputs:
  wanted: {block: Step, range: [0, 1], pieces: 2}
outputs: {position: Plant/Integrator, speed: "Plant:2"}
requirements:
  gentle: always[0, 10](position < 1.3)
"""


@pytest.fixture
def loop(draw, tmp_path):
    draw(LOOP)
    (tmp_path / "setup.m").write_text("clear all\nKp = 1;\nmotor.T = 2 * 0.25;\nplot(1:3)\n")
    (tmp_path / "loop.yaml").write_text(MODEL)
    return tmp_path / "loop.yaml"


def value(model, name, time=1.0, **arguments):
    return falsbench.simulate(model, arguments.pop("state", None), time, times=[time], **arguments).signals[
        name
    ][0]


def test_a_search_finds_a_counterexample_that_replays_without_the_files(loop, command, tmp_path):
    assert command("run", "loop.yaml", "out=found").status == 0
    (record,) = command("export", "found").records
    assert record["status"] == "falsified" and record["gradients"] + record["simulations"] < 20
    assert record["witness"]["state"]["Kp"] > 1
    for name in ("loop.slx", "setup.m", "loop.yaml"):
        (tmp_path / name).unlink()
    assert command("verify", "found").status == 0


def test_an_uncertain_variable_has_a_gradient_also_through_a_script_and_a_start(draw, tmp_path):
    (tmp_path / "setup.m").write_text("k = 1; twice = 2 * k;")
    path = draw("Constant c | Value=twice\nIntegrator x <- c | InitialCondition=k^2\nOutport y <- x")
    model = falsbench.load_model(path, workspace=tmp_path / "setup.m", parameters={"k": [1, 4]})
    end = falsbench.simulate(model, {"k": 3}, 2, sensitivity=True)
    assert end.state[model.variables.index("y")] == approx(9 + 12)
    assert end.sensitivity[model.variables.index("y"), model.variables.index("k")] == approx(6 + 4)


def test_a_field_that_is_set_leaves_the_other_fields_of_its_struct(draw, tmp_path):
    (tmp_path / "setup.m").write_text("motor.R = 1; motor.L = 5;")
    path = draw("Constant c | Value=motor.R + motor.L\nOutport y <- c")
    model = falsbench.load_model(path, workspace=tmp_path / "setup.m", parameters={"motor.R": 2})
    assert value(model, "y") == 7


def test_convert_writes_a_readable_file_with_the_same_trace(loop, command, tmp_path):
    assert command("convert", "loop.yaml", "--out", "new/plain.yaml").status == 0
    text = (tmp_path / "new/plain.yaml").read_text()
    assert "transfer: Kp * (wanted - position)" in text and "gentle: always[0, 10](position < 1.3)" in text
    models = falsbench.load_model(loop), falsbench.load_model(tmp_path / "new/plain.yaml")
    ours, theirs = (
        falsbench.simulate(own, {"Kp": 2}, 10, inputs={"wanted": [1, 0]}).signals for own in models
    )
    assert ours.equals(theirs)


def test_convert_keeps_a_file_that_it_did_not_write(loop, command):
    answer = command("convert", "loop.yaml", "--out", "loop.yaml")
    assert answer.status == 2 and "was not written by convert" in answer.err and loop.read_text() == MODEL


def test_check_lists_the_model_and_a_file_that_runs(loop, command, tmp_path):
    answer = command("check", "loop.slx", "--workspace", "setup.m")
    assert answer.status == 0 and "Step (Step)" in answer.out and "motor.T" in answer.out
    (tmp_path / "start.yaml").write_text(answer.out[answer.out.index("simulink: loop.slx") :])
    assert "The model is valid." in command("check", "start.yaml").out


def test_check_names_all_that_is_refused_at_once(draw, command):
    text = (
        "Unheard a\nGain b <- a | Gain=K\nIntegrator c <- b | ExternalReset=odd\nS-Function d <- c"
        " | FunctionName=mine"
    )
    draw(f"{text}\nOutport y <- d")
    answer = command("check", "loop.slx")
    assert answer.status == 2 and "4 blocks are refused" in answer.err
    for cause in (
        "a: the block Unheard is not",
        "b: Gain: K is",
        "c: ExternalReset: odd is not",
        "it runs mine",
    ):
        assert cause in answer.out


def test_only_what_the_requirements_depend_on_must_be_supported(draw):
    path = draw("Clock c\nOutport good <- c\nUnheard u\nOutport bad <- u | Port=2")
    model = falsbench.load_model(path, requirement="always[0, 1](good < 2)")
    assert "left out, since they depend on blocks that are refused: bad." in model.notes[0]
    for requirement in (None, "always[0, 1](bad < 2)"):
        with pytest.raises(InputError, match="u: the block Unheard is not supported"):
            falsbench.load_model(path, requirement=requirement)


def test_signals_have_the_names_of_outports_lines_and_sinks(draw):
    path = draw(
        """
        Clock c | line=the time
        Constant pair | Value=[2 3]
        ToWorkspace log <- pair | VariableName=logged
        Gain twice <- c | Gain=2
        Mux both <- twice, c | Inputs=2
        Scope scope <- both
        SubSystem sub <- c
          Inport In
          Bias more <- In | Bias=1 | line=the time
          Outport Out <- more
        Outport y' <- sub
        """
    )
    model = falsbench.load_model(path, requirement="always[0, 1](logged[2] > `the time`)")
    end = falsbench.simulate(model, None, 1, times=[1])
    expected = {"y′": 2, "logged[1]": 2, "logged[2]": 3, "the time": 1, "sub/the time": 2, "twice": 2}
    assert end.signals.iloc[0][list(expected)].to_dict() == approx(expected) and end.robustness == approx(2)


def test_root_inports_are_named_or_numbered_and_stay_at_zero_otherwise(draw):
    path = draw(
        "Inport a\nInport b~c | Port=2 | PortDimensions=2\nInport d | Port=3\nSum s <- a, b~c, d"
        " | Inputs=3\nOutport y <- s"
    )
    model = falsbench.load_model(path, inputs={"a": {"range": [0, 2]}, "v": {"port": 2, "range": [0, 20]}})
    assert list(model.inputs) == ["a", "v[1]", "v[2]", "d"] and "stay at 0: d." in model.notes[0]
    assert value(model, "y[2]", inputs={"a": 1, "v[2]": 20}) == approx(21)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "block: Step",
            "block: Stepp",
            "line 5: inputs.wanted.block: unknown block 'Stepp'; did you mean 'Step'",
        ),
        ("block: Step, ", "", "unknown root Inport 'wanted'"),
        ("range: [0, 1]", "range: [1, 0]", "line 5: inputs.wanted.range: the interval"),
        ("Plant:2", "Plant:3", "Plant has no signal at port 3"),
        (
            "{Kp: [1, 4]}",
            "{kp: 2}",
            "line 3: parameters.kp: nothing reads it: unknown variable 'kp'; did you mean 'Kp'",
        ),
        ("setup.m", "setpu.m", "did you mean 'setup.m'"),
        ("outputs:", "output:", "unknown key 'output'"),
        ("(position <", "(positon <", "line 8: requirements.gentle"),
        ("speed:", "wanted:", "the name 'wanted' is declared twice"),
    ],
)
def test_a_fault_in_the_model_file_is_named_with_its_line(loop, old, new, message):
    loop.write_text(MODEL.replace(old, new))
    with pytest.raises(InputError, match=message):
        falsbench.load_model(loop)


def test_later_sources_of_variables_win(draw, tmp_path):
    savemat(tmp_path / "first.mat", {"a": 1, "b": 1, "c": 1, "K": 5})
    (tmp_path / "second.yaml").write_text("b: 2\nc: 2\nd: 2")
    callbacks = {"PreLoadFcn": "a = 9; e = 3;", "InitFcn": "K = lqr(1, 1, 1, 1); f = 2 * b;"}
    own = {"WSDataSource": "MATLAB Code", "WSMATLABCode": "d = 7;"}
    path = draw("Constant all | Value=[a b c d e f K]\nOutport y <- all", **callbacks, **own)
    model = falsbench.load_model(
        path, workspace=[tmp_path / "first.mat", tmp_path / "second.yaml"], parameters={"c": 8}
    )
    assert [value(model, f"y[{k}]") for k in range(1, 8)] == [1, 2, 8, 7, 3, 4, 5]
    with pytest.raises(InputError, match="MAT file"):
        falsbench.load_model(path, workspace=tmp_path / "second.yaml")


@pytest.mark.parametrize("name", ["../secret.mat", "linked.mat", "ABSOLUTE"])
def test_a_model_reads_no_file_outside_its_folder(draw, tmp_path, name):
    (tmp_path / "model").mkdir()
    savemat(secret := tmp_path / "secret.mat", {"key": 42})
    (tmp_path / "model/linked.mat").symlink_to(secret)
    script = f"load('{name.replace('ABSOLUTE', str(secret))}')"
    path = draw("Constant c | Value=key\nOutport y <- c", "model/loop.slx", PreLoadFcn=script)
    with pytest.raises(InputError, match="key is unknown"):
        falsbench.load_model(path)
    assert value(falsbench.load_model(path, workspace=secret), "y") == 42


@pytest.mark.parametrize(
    ("library", "message"),
    [
        ("[lib/a] a", "it links to itself"),
        ("SubSystem a\n  [lib/a] inner\n  Outport Out <- inner", "it links to itself"),
        ("Clock other", "the library lib has no block a"),
        (
            "".join(
                f"SubSystem a{'a' * k}\n  [lib/aa{'a' * k}] x\n  [lib/aa{'a' * k}] y\n" for k in range(40)
            ),
            "too many blocks",
        ),
    ],
    ids=["link", "within", "missing", "doubling"],
)
def test_a_library_without_end_is_refused(draw, library, message, monkeypatch):
    monkeypatch.setattr("falsbench.readers.simulink.hierarchy.MAX_SIMULINK_BLOCKS", 2000)
    draw(library, "lib.slx")
    with pytest.raises(InputError, match=message):
        falsbench.load_model(draw("[lib/a] link\nOutport y <- link"))


@pytest.mark.parametrize("script", ["while true, end", "x = zeros(1e9);", "for k = 1:1e12, end"])
def test_a_script_without_end_is_refused(draw, script):
    with pytest.raises(InputError, match="PreLoadFcn"):
        falsbench.load_model(draw("Clock c\nOutport y <- c", PreLoadFcn=script))


def archive(**parts):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for name, content in parts.items():
            file.writestr(f"simulink/{name.replace('__', '/')}.xml", content)
    return data.getvalue()


ROOT = "<I><Model><System Ref='r'/></Model></I>"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "the file is empty"),
        (lambda: b"hello", "expected a section"),
        (lambda: b'Model {\n Name "cut', "a quote is left open"),
        (lambda: b"Model {\n System {\n", "cut off"),
        (lambda: b"Model {\n" * 1000, "nested more than"),
        (lambda: archive(blockdiagram=ROOT)[:-30], "damaged, or has been cut off"),
        (lambda: archive(other=""), "no Simulink model"),
        (lambda: archive(blockdiagram=ROOT), "simulink/systems/r.xml is missing"),
        (
            lambda: archive(blockdiagram=ROOT, systems__r="<System><System Ref='r'/></System>"),
            "included twice",
        ),
        (lambda: archive(blockdiagram="<a>" * 5000 + "</a>" * 5000), "nested more than"),
        (lambda: archive(blockdiagram='<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "XML entities"),
        (lambda: archive(blockdiagram=bytes(MAX_UNPACKED_BYTES + 1)), "more than the limit of 128 MiB"),
    ],
)
def test_a_damaged_or_hostile_file_is_refused(tmp_path, make, message):
    (path := tmp_path / "bad.slx").write_bytes(make())
    with pytest.raises(InputError, match=f"bad.slx: .*{message}"):
        falsbench.load_model(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_classic_file_reads_alike_however_an_editor_saved_it(draw, encoding):
    path = draw("Clock c\nOutport Höhe <- c", "loop.mdl", "classic", SavedCharacterEncoding="windows-1252")
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert value(falsbench.load_model(path), "Höhe") == approx(1)


ODD = [
    "",
    "0",
    "-1",
    "[]",
    "[1 2 3]",
    "[1 2; 3 4]",
    "1e300",
    "inf",
    "nan",
    "'a'",
    "{1}",
    "on",
    "0.5",
    "²",
    "1i",
    "9" * 30,
]


@pytest.mark.parametrize("layout", ["classic", "text"])
def test_random_damage_ends_in_a_model_or_a_refusal(draw, layout):
    rng, path = random.Random(0), draw(LOOP, "loop.mdl", layout, PreLoadFcn="Kp = 1; motor.T = 1;")
    whole, refused = path.read_text(), 0
    for _ in range(60):
        at = rng.randrange(len(whole))
        path.write_text(
            whole[:at] + rng.choice([*ODD, '"', "}", "<", "\n"]) + whole[at + rng.randrange(12) :]
        )
        try:
            falsbench.load_model(path)
        except InputError:
            refused += 1
    assert 10 < refused < 60


def test_odd_settings_of_any_block_end_in_a_model_or_a_refusal(draw):
    from falsbench.readers.simulink.library import KINDS

    rng, loaded = random.Random(0), 0
    sources = "Clock a\nConstant b | Value=[1 2 3]\nConstant c | Value=[1 2; 3 4]\nDigitalClock d\n"
    for name, kind in KINDS.items():
        keys = rng.sample(sorted(kind.defaults), min(len(kind.defaults), 2))
        settings = "".join(f" | {key}={rng.choice(kind.choices.get(key, ODD))}" for key in keys)
        head = f"[{name}]" if "/" in name else name.replace(" ", "")
        with suppress(InputError):
            falsbench.load_model(
                draw(f"{sources}{head} x <- {', '.join(rng.choices('abcd-', k=3))}{settings}\nOutport y <- x")
            )
            loaded += 1
    assert loaded > len(KINDS) / 4


def test_a_block_that_would_stop_the_simulation_is_named(draw):
    notes = falsbench.load_model(draw("Clock c\nStop halt <- c\nOutport y <- c")).notes
    assert "and do not here: halt." in notes[0]


def test_what_simulink_would_do_unseen_is_refused_or_named(draw):
    rates = "DigitalClock slow | SampleTime=1\nGain fast <- slow | SampleTime=0.5\nOutport y <- fast"
    assert value(falsbench.load_model(draw(rates, SolverName="ode4")), "y", 1.7) == 1
    with pytest.raises(falsbench.InputError, match="fast: AutoInsertRateTranBlk"):
        falsbench.load_model(draw(rates, SolverName="ode4", AutoInsertRateTranBlk="on"))
    units = "Clock c\nSubSystem s <- c\n  Inport In | Unit=m\n  Outport Out <- In | Unit={}\nOutport y <- s"
    assert value(falsbench.load_model(draw(units.format("m"))), "y") == approx(1)
    with pytest.raises(falsbench.InputError, match="s/Out: Unit: a conversion from m to mm"):
        falsbench.load_model(draw(units.format("mm")))
    (note,) = falsbench.load_model(draw("Clock c | InitFcn=k = 2;\nOutport y <- c")).notes
    assert "callbacks of these blocks are not read: c" in note


@pytest.mark.parametrize("integrator", ["taylor", "dop853", "radau", "lsoda"])
@pytest.mark.parametrize("source", ["Constant c | Value=2", "Clock c", "Inport c"])
def test_a_diagram_with_no_state_is_simulated_and_falsified(draw, integrator, source):
    path = draw(f"{source}\nBias b <- c | Bias=1\nOutport y <- b")
    expected = {"Constant": 3, "Clock": 2, "Inport": 1}[source.split()[0]]
    assert value(falsbench.load_model(path, integrator=integrator), "y") == approx(expected)
    for formula in ["always(y < 0.5)", "always[0, 1](eventually[0, 1](y < 0.5))"]:
        model = falsbench.load_model(path, integrator=integrator, requirement=formula)
        run = falsbench.falsify(model, simulations=5)
        assert verify_witness(model, run.witness).holds


def test_a_model_that_is_not_beside_its_model_file_is_found_beside_its_variables(loop, tmp_path):
    (elsewhere := tmp_path / "shipped" / "loop.yaml").parent.mkdir()
    elsewhere.write_text(MODEL.replace("workspace: [setup.m]\n", ""))
    source = snapshot({"path": elsewhere, "workspace": tmp_path / "setup.m"})
    arguments = {"state": {"Kp": 2}, "inputs": {"wanted": [1, 1]}}
    expected = value(falsbench.load_model(loop), "position", **arguments)
    (tmp_path / "loop.slx").unlink()  # a stored model needs no copy
    assert value(replace(source).load(), "position", **arguments) == expected > 0
