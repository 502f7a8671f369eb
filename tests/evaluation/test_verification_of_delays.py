import pytest

from falsbench import build_model, simulate
from falsbench.evaluation.verification import verify_witness


def checked(start, every):
    model = build_model(
        variables=["x"],
        flow={"x": 0},
        blocks={
            "held": {"hold": "x", "every": every},
            "late": {"delay": "held", "by": "0.2 + 0.1 * x", "longest": 1},
        },
        init={"box": {"x": [0, 1]}},
        unsafe="late >= 0.5",
    )
    witness = {"mode": simulate(model, [start], 0).mode, "state": {"x": start}, "duration": 0.5}
    return verify_witness(model, witness)


@pytest.mark.parametrize(("every", "is_own"), [(0.25, False), (1e-4, True)])
def test_a_replay_says_when_it_has_no_second_integrator(every, is_own):
    verdict = checked(0.8, every)
    assert verdict.holds and ("own integrator" in verdict.caveat) == is_own
    assert not checked(0.2, every).holds
