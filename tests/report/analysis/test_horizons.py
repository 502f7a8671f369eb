"""A method is not simply better for finding what its rival was not allowed to reach."""

import pytest

from falsbench.report import compare, write_report

PEER = "falsbench.search.peers.Uniform"
UNEQUAL = "free is ahead of held, but not on equal terms: 20 of the 20 witnesses of free"


@pytest.fixture
def duel(runs, ramp):
    """A method whose witnesses last `duration`, and one that finds none."""

    def make(duration, method, model="m", **fields):
        witness = {"mode": "only", "state": {"x": 1.0}, "duration": duration}
        common = {"model": model, "model_digest": ramp.digest}
        free = runs(range(1, 21), "free", witness=witness, **common)
        return free + runs([], "held", failed=[100] * 20, settings={"method": method}, **common, **fields)

    return make


@pytest.mark.parametrize(
    ("method", "fields", "limit"),
    [
        ({"_target_": PEER, "T": "horizon"}, {}, 10),
        ({"_target_": PEER, "T": 15}, {}, 15),
        ({"_target_": "mine.Climb"}, {"endings": {"done": {"count": 10, "latest": 10.0}}}, 10),
    ],
)
def test_witnesses_beyond_the_rivals_horizon_qualify_the_verdict(duel, stored, ramp, method, fields, limit):
    text = compare(stored(duel(19.0, method, **fields), sources=[ramp]))
    assert f"{UNEQUAL} lie beyond the horizon of {limit} to which held was held" in text
    assert "Warning: the terms differ on m" in text and "better" not in text


@pytest.mark.parametrize(
    ("duration", "method"),
    [
        (10.1, {"_target_": PEER, "T": "horizon"}),  # a witness goes on a little inside Unsafe
        (19.0, {"_target_": PEER, "T": 30}),
        (19.0, {"_target_": "falsbench.search.algorithm.CombinedSearch"}),
        (19.0, {"_target_": "mine.Anneal", "T": 5}),  # a temperature, for all we know
    ],
)
def test_equal_terms_give_a_plain_verdict(duel, stored, ramp, duration, method):
    text = compare(stored(duel(duration, method), sources=[ramp]))
    assert "free is better than held" in text and "terms" not in text


def test_a_model_that_cannot_be_read_leaves_the_records_or_a_doubt(duel, stored):
    method, endings = {"_target_": PEER, "T": "horizon"}, {"done": {"count": 10, "latest": 10.0}}
    assert f"{UNEQUAL} may lie beyond" in compare(stored(duel(19.0, method)))
    assert f"{UNEQUAL} lie beyond the horizon of 10" in compare(stored(duel(19.0, method, endings=endings)))


def test_the_verdict_across_models_is_qualified_too(duel, stored):
    method = {"_target_": PEER, "T": 5}
    records = [record for k in range(6) for record in duel(1.0 if k else 19.0, method, f"m{k}")]
    assert "free is ahead of held in general, but not on equal terms on m0:" in compare(stored(records))


def test_the_report_warns_as_compare_does(duel, stored, ramp, capsys):
    page = write_report(stored(duel(19.0, {"_target_": PEER, "T": "horizon"}), sources=[ramp]))
    for text in (capsys.readouterr().out, page.read_text("utf-8")):
        assert "Warning: the terms differ on m" in text and "better than" not in text
