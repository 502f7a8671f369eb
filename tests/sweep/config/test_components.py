"""Methods and optimizers from their settings."""

from fractions import Fraction

import pytest

import falsbench
from falsbench.sweep.config.components import build, configure


def by_position(problem, simulator, rng, length):
    simulator.run(problem.sample_init(rng), length)


def by_keyword(problem, simulator, rng, *, length, **others):
    by_position(problem, simulator, rng, length)


class Instance:
    def __call__(self, problem, simulator, rng, length):
        by_position(problem, simulator, rng, length)


@pytest.mark.parametrize("method", [by_position, by_keyword, Instance()])
def test_a_setting_needs_no_default_but_then_a_value(ramp_file, method):
    run = falsbench.falsify(ramp_file, method, length=1.5)
    assert (run.status, run.sim_time) == ("exhausted", 1.5)
    with pytest.raises(falsbench.InputError, match=r"method\.length: this setting needs a value"):
        falsbench.falsify(ramp_file, method)


def test_a_function_is_an_optimizer():
    def step(residuals, start, low, high, size):
        return start + size

    assert configure(step, {"size": 2}, "optimizer")(None, 1, 0, 9) == 3
    with pytest.raises(falsbench.InputError, match=r"optimizer\.size: this setting needs a value"):
        configure(step, {}, "optimizer")


def test_targets_are_built_at_any_depth():
    half = {"_target_": "fractions.Fraction", "numerator": 1, "denominator": 2}
    thirds = {"_target_": "fractions.Fraction", "_partial_": True, "denominator": 3}
    built = build({"_target_": "argparse.Namespace", "steps": [{"first": half}], "make": thirds}, "method")
    assert built.steps == [{"first": Fraction(1, 2)}] and built.make(2) == Fraction(2, 3)
