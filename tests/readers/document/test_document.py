"""What the keys of a model mean, and what overrides do to them."""

import copy
import math
import re

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate
from falsbench.formulas.condition import compare
from falsbench.formulas.expression import ZERO, const, symbol
from falsbench.readers.document.reader import model_from_document
from falsbench.readers.loading import load_model

x, v = symbol("x"), symbol("v")
CENTER = {"x": 1, "v": 0}
SPRING = {
    "variables": ["x", "v"],
    "parameters": {"k": 4},
    "modes": {"run": {"flow": {"x": "v", "v": "-k * x"}, "invariant": "x <= 5"}},
    "init": {"box": {"x": [0, 1], "v": 0}},
    "unsafe": {"where": "x >= 2"},
}


def spring(**changes):
    return model_from_document(SPRING | changes, "spring")


def with_mode(**changes):
    return {"modes": {"run": SPRING["modes"]["run"] | changes}}


def members(model, regions, states):
    system = model.system
    return [system.contains(getattr(system, regions), system.state(state)) for state in states]


@pytest.mark.parametrize(
    ("unsafe", "inside", "outside"),
    [
        ({"box": {"x": [1, "k / 2"]}}, [2, 99], [2.1, 0]),
        ({"box": {"x": [1, ".inf"], "v": 2}}, [4, 2], [4, 2.1]),
        ({"box": {"x": [0, 2]}, "where": "v > x"}, [1, 2], [3, 4]),
        ({"ellipsoid": {"center": CENTER, "semi_axes": {"v": 3, "x": 0.5}}}, [1, 2.9], [1.6, 0]),
        ({"ellipsoid": {"center": CENTER, "matrix": [[2, 1], [1, 2]]}}, [1.7, -0.7], [1.5, 0.5]),
        ([{"box": {"x": [0, 1]}}, {"where": "v >= 3"}], [2, 3], [2, 2]),
        ("x >= 2", [2, 0], [1, 0]),
    ],
)
def test_kinds_of_set(unsafe, inside, outside):
    assert members(spring(unsafe=unsafe), "unsafe", [inside, outside]) == [True, False]


def test_time_is_hidden_unless_declared():
    model = spring(**with_mode(flow={"x": "t", "v": 0}))
    assert model.system.coordinates == ("x", "v", "t")
    assert simulate(model, [0, 0], 2).state == pytest.approx([2, 0])
    assert spring().system.coordinates == ("x", "v")
    assert spring(parameters={"k": 1, "t": 3}, unsafe="x >= t").unsafe[0].where == compare(x, ">=", 3)


def test_inputs_are_constant_on_pieces_and_keep_their_last_value():
    inputs = {"u": {"range": [0, 1], "pieces": 2, "every": 1.5}}
    model = spring(inputs=inputs, **with_mode(flow={"x": "u", "v": 0}))
    assert simulate(model, [0, 0], 5, inputs={"u": [1, 0.2]}).state[0] == pytest.approx(1.5 + 3.5 * 0.2)
    finer = model_from_document(SPRING | {"inputs": inputs}, inputs={"u": {"pieces": 6}})
    assert (finer.inputs["u"].pieces, finer.inputs["u"].every) == (6, 1.5)


def test_a_declared_t_times_the_pieces_only_if_it_is_the_time():
    def clocked(rate):
        return spring(
            variables=["x", "t"],
            inputs={"u": {"range": [0, 1], "pieces": 2, "every": 1}},
            init={"box": {"x": 0, "t": 0}},
            **with_mode(flow={"x": "u", "t": rate}),
        )

    assert simulate(clocked(1), [0, 0], 3, inputs={"u": [1, 0]}).state == pytest.approx([1, 3])
    with pytest.raises(InputError, match="rename it"):
        clocked(2)


def test_equations_give_the_flow_they_imply():
    model = spring(modes={"run": {"equations": ["der(x) == v", "2 * der(v) + 2 * k * x == 0"]}})
    assert simulate(model, [1, 0], 1).state == pytest.approx([math.cos(2), -2 * math.sin(2)])


def test_a_range_makes_a_parameter_a_constant_variable():
    model = spring(parameters={"w": [1, 3], "k": "w^2"})
    assert model.variables == ("x", "v", "w")
    assert model.modes["run"].flow["w"] is ZERO
    assert members(model, "init", [[0, 0, 3], [0, 0, 3.1]]) == [True, False]
    assert simulate(model, [1, 0, 2], 1).state[0] == pytest.approx(math.cos(2))


def test_an_overridden_parameter_reaches_flows_sets_and_later_parameters():
    document = SPRING | {"parameters": {"w": [1, 3], "k": "w^2"}, "unsafe": "x >= w"}
    model = model_from_document(document, parameters={"w": 3})
    assert model.parameters == {"w": 3, "k": 9}
    assert model.modes["run"].flow == {"x": v, "v": -9 * x}
    assert model.unsafe[0].where == compare(x, ">=", 3)


def test_a_new_init_keeps_the_range_of_an_uncertain_constant():
    model = model_from_document(SPRING, parameters={"k": [1, 2]}, init="x == 3 and v == 0")
    assert members(model, "init", [[3, 0, 2], [3, 0, 4], [1, 0, 2]]) == [True, False, False]


@pytest.mark.parametrize(
    ("name", "init", "mode"),
    [
        ("room_heating", "x1 == 18 and x2 == 18 and x3 == 18", "room1_on"),
        ("nav16", "0 <= x <= 1 and 3 <= y <= 4 and vx == 0 and vy == 0", "cell_0_3"),
        ("nav16", "0.5 <= x <= 1.5 and 3 <= y <= 4 and vx == 0 and vy == 0", None),
        ("nav16", "x == 2.5 and y == 0.5 and vx == 0 and vy == 0", None),
    ],
)
def test_a_new_init_keeps_its_mode_where_it_fits(name, init, mode):
    model = load_model(name, init=init)
    assert [region.mode for region in model.init] == [mode]
    assert (mode or "any mode") in model.notes[0]


def test_a_new_unsafe_names_no_mode():
    model = load_model("nav16", unsafe="x >= 2")
    assert members(model, "unsafe", [[2.5, 3.5, 0, 0], [1.5, 3.5, 0, 0]]) == [True, False]


def test_doubtful_sets_get_a_note():
    assert spring().notes == ()
    assert "Init does not mention v" in spring(init={"where": "x == 0"}).notes[0]


def test_expressions_arrays_and_callables_may_stand_for_text():
    def convert(function, names, kind):
        return function(names["x"], names["k"])

    mode = {"flow": {"x": v, "v": lambda x, k: -k * x}, "invariant": compare(x, "<=", const(5))}
    init = {"box": {"x": np.array([0, 1]), "v": np.float32(0)}}
    model = model_from_document(SPRING | {"modes": {"run": mode}, "init": init}, convert=convert)
    assert (model.modes, model.init) == (spring().modes, spring().init)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2, "novelty": 1}, "format: this falsbench reads format 1"),
        ({"variables": []}, "variables: a model needs at least one"),
        ({"variables": ["x", "x"]}, "variables[1]: the name 'x' is declared twice"),
        ({"variables": ["x", "a b"]}, "variables[1]: 'a b' cannot be a name"),
        ({"parameters": {"x": 1}}, "parameters.x: the name 'x' is declared twice"),
        ({"parameters": {"k": "2 * x"}}, "parameters.k: a parameter is constant"),
        ({"parameters": {"k": "w", "w": 1}}, "parameters.k: w has no value yet"),
        ({"parameters": {"k": math.nan}}, "parameters.k: expected a finite number"),
        ({"parameters": {"k": 10**400}}, "parameters.k: expected a finite number"),
        ({"inputs": {"u": {"range": [0, 1], "pieces": 2}}}, "inputs.u: the key 'every'"),
        ({"inputs": {"u": {"range": [0, 1], "pieces": 1.5}}}, "inputs.u.pieces: expected a whole number"),
        ({"horizon": -1}, "horizon: must be positive"),
        ({"integrator": "rado"}, "integrator: unknown integrator 'rado'; did you mean 'radau'?"),
        ({"bounds": {"x": [0, ".inf"]}}, "bounds.x[1]: expected a finite number"),
        (with_mode(flow={"x": "v"}), "modes.run.flow: the variable 'v' is missing"),
        (with_mode(flow={"x": "vv", "v": 0}), "modes.run.flow.x: unknown symbol 'vv'; did you mean 'v'?"),
        (with_mode(flow={"x": symbol("z"), "v": 0}), "modes.run.flow.x: unknown symbol 'z'"),
        (with_mode(flow={"x": 0, "v": 0, "k": 1}), "modes.run.flow.k: k is a parameter"),
        (with_mode(equations=[]), "modes.run: give either 'flow' or 'equations'"),
        (with_mode(transitions=[{"to": "run"}]), "modes.run.transitions[0]: the key 'guard' is missing"),
        (
            with_mode(transitions=[{"guard": "x > 1", "to": "rum"}]),
            "modes.run.transitions[0].to: unknown mode 'rum'; did you mean 'run'?",
        ),
        ({"init": {"box": {"x": 0}}}, "init: no start for v"),
        ({"init": {"box": {"x": [1, 0], "v": 0}}}, "init.box.x: the interval [1, 0] is empty"),
        ({"init": []}, "init: Init is empty"),
        ({"init": {"box": {"x": [0, 1], "v": 0}, "where": "x > 1"}}, "init: Init is empty"),
        ({"init": {"where": "t > 0"}}, "init: Init is empty"),
        ({"init": {"box": {"x": 6, "v": 0}}}, "init: Init is empty: it lies outside the invariant"),
        ({"unsafe": {"mode": "run", "where": None}}, "unsafe.where: there is no value"),
        ({"unsafe": {"box": {"x": "v"}}}, "unsafe.box.x: expected a constant"),
        ({"unsafe": {"ellipsoid": {"center": CENTER, "semi_axes": {"x": 1}}}}, "one lacks v"),
        ({"unsafe": {"ellipsoid": {"center": CENTER, "matrix": [[1, 2], [2, 1]]}}}, "positive definite"),
        ({"unsafe": {"ellipsoid": {"center": CENTER, "matrix": [[2, 1], [0, 2]]}}}, "symmetric"),
        ({"unsafe": {"ellipsoid": {"center": {"v": 0, "x": 0}, "matrix": np.eye(2)}}}, "in the order"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_cause(changes, message):
    with pytest.raises(InputError, match=f"^spring: .*{re.escape(message)}"):
        spring(**changes)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield (key,)
        if isinstance(node[key], (dict, list)):
            yield from ((key, *rest) for rest in places(node[key]))


@pytest.mark.parametrize("wrong", [None, True, -1, math.inf, "", "x", [], [[]], {}, {"x": None}, len])
@pytest.mark.parametrize("grid", [False, True])
def test_a_wrong_value_anywhere_gives_a_model_or_our_own_error(wrong, grid):
    jump = {"guard": "x >= 5", "to": "run", "reset": {"x": 0}}
    sets = [{"ellipsoid": {"center": CENTER, "semi_axes": {"x": 1, "v": 1}}}]
    sets += [{"mode": "run", "ellipsoid": {"center": {"x": 0}, "matrix": [[1]]}}]
    whole = SPRING | with_mode(transitions=[jump], bounds={"x": [0, 1]}) | {"unsafe": sets}
    whole |= {"inputs": {"u": {"range": [0, 1], "pieces": 2, "every": 1}}, "format": 1, "name": "a"}
    if grid:
        whole = {
            "navigation": {"map": ["12", [3, 4]], "A": [[1, 0], [0, 1]], "border": "open"},
            "init": "x > 0",
        }
    refused = 0
    for *parents, key in places(whole):
        node = document = copy.deepcopy(whole)
        for parent in parents:
            node = node[parent]
        node[key] = wrong
        try:
            assert model_from_document(document).system.modes
        except InputError:
            refused += 1
    assert refused > 5
