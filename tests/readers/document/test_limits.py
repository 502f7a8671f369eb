"""Each stated limit on a model can be reached in 4 GB, and one more is refused by its number."""

import json
import math
import subprocess
import sys
from itertools import pairwise

import pytest

from falsbench import limits
from falsbench.errors import InputError

SEARCH = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4_000_000 * 1024,) * 2)
import falsbench
print(falsbench.falsify(sys.argv[1], simulations=3).status)
"""
LAYER = {"weights": [[0.5]], "activation": "tanh"}


def decay(**more):
    return {
        "variables": ["x"],
        "horizon": 1,
        "flow": {"x": "-x"},
        "init": "0.5 <= x <= 1",
        "unsafe": "x >= 5",
    } | more


def names(prefix, count):
    return [f"{prefix}{k}" for k in range(count)]


def mean(terms):
    return {"x": f"({' + '.join(terms)}) / {len(terms)}"}


def variables(count):
    ring = ["x", *names("x", count - 1)]
    flow = {name: f"sin({ring[k - 1]}) - {name}" for k, name in enumerate(ring)}
    return decay(variables=ring, flow=flow, init={"box": {name: [0, 1] for name in ring}})


def inputs(count):
    own = names("u", count - 1)
    return decay(inputs={name: {"range": [0, 1], "pieces": 2} for name in own}, flow=mean(own))


def modes(count):
    own = {f"m{k}": {"transitions": [{"guard": f"x >= {2 + k}", "to": "m0"}]} for k in range(count)}
    return decay(modes=own, init={"mode": "m0", "box": {"x": [0.5, 1]}})


def components(count):
    latch = {"modes": {"off": {"transitions": [{"guard": "x >= 2", "to": "on"}]}, "on": {}}}
    return decay(components=dict.fromkeys(names("c", count), latch))


def blocks(count):
    return decay(periodic=[{"every": 0.25, "do": {"x": "0.999 * x"}}] * count)


def definitions(count):
    chain = ["x", *names("d", count)]
    define = {name: f"sin({chain[k]})" for k, name in enumerate(chain[1:])}
    return decay(define=define, flow={"x": f"-{chain[-1]}"})


def tables(count):
    own = {f"f{k}": {"at": [0, 0.1, 9], "values": [0, k / count, 1]} for k in range(count)}
    return decay(tables=own, flow=mean([f"{name}(x)" for name in own]))


def networks(count):
    own = {f"f{k}": {"layers": [LAYER | {"bias": k / count}]} for k in range(count)}
    return decay(networks=own, flow=mean([f"{name}(x)" for name in own]))


def layers(count):
    return decay(networks={"f": {"layers": [LAYER] * count}}, flow={"x": "f(x)"})


def called(sizes, calls):
    """A network with layers of these sizes, at so many arguments."""
    own = [
        {"weights": [[(k + 1) / outputs / inputs] * inputs for k in range(outputs)], "activation": "tanh"}
        for inputs, outputs in pairwise(sizes)
    ]
    return decay(networks={"f": {"layers": own}}, flow=mean([f"f(x + {k})" for k in range(calls)]))


def weights(count):
    return called([1, 498, 500, 1], math.ceil(count / 250_000))


def units(count):
    return called([1, 499, 1], math.ceil(count / 500))


every_limit = pytest.mark.parametrize(
    ("make", "limit"),
    [
        (variables, limits.MAX_VARIABLES),
        (inputs, limits.MAX_VARIABLES),
        pytest.param(modes, limits.MAX_MODES, marks=pytest.mark.slow),
        (components, limits.MAX_COMPONENTS),
        (blocks, limits.MAX_BLOCKS),
        (definitions, limits.MAX_DEFINITIONS),
        (tables, limits.MAX_FUNCTIONS),
        (networks, limits.MAX_FUNCTIONS),
        (layers, limits.MAX_LAYERS),
        pytest.param(units, limits.MAX_UNITS, marks=pytest.mark.slow),
        pytest.param(weights, limits.MAX_WEIGHTS, marks=pytest.mark.slow),
    ],
)


@every_limit
def test_one_more_is_refused(make, limit, load_text):
    with pytest.raises(InputError, match=f"too many .* the limit is {limit:,}"):
        load_text(json.dumps(make(limit + 1)))


def test_only_comparisons_that_must_hold_together_are_limited(load_text):
    comparisons = [f"x >= {5 + k}" for k in range(limits.MAX_COMPARISONS + 1)]
    assert load_text(json.dumps(decay(unsafe=" and ".join(comparisons[1:]) + " or x <= -1"))).unsafe
    with pytest.raises(InputError, match=f"too many comparisons .* the limit is {limits.MAX_COMPARISONS:,}"):
        load_text(json.dumps(decay(unsafe=" and ".join(comparisons))))


@pytest.mark.slow
@every_limit
def test_a_model_at_the_limit_is_searched(make, limit, tmp_path):
    (path := tmp_path / "large.yaml").write_text(json.dumps(make(limit)))
    search = subprocess.run([sys.executable, "-c", SEARCH, path], capture_output=True, text=True, check=False)
    assert search.stdout.split() == ["exhausted"], search.stderr
