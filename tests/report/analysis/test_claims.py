import pytest

from falsbench.errors import InputError
from falsbench.report.analysis.claims import verdicts
from falsbench.report.analysis.groups import group_runs
from falsbench.report.analysis.outline import check_outline
from falsbench.report.claims import claims_table

SIDES = {"higher": {"method": "a"}, "lower": {"method": "b"}}
OUTLINE = {
    "readings": {"generous": {"method.literal": False}, "literal": {"method.literal": True}},
    "claims": [
        {"text": "a succeeds more", "figure": "success", **SIDES},
        {"text": "a costs more", "figure": "mean_sim_time", **SIDES},
    ],
}


@pytest.fixture
def judge(runs):
    def of(*rows):
        records = [
            record
            for name, literal, costs, failures in rows
            for record in runs(costs, name, failed=[1] * failures, settings={"method": {"literal": literal}})
        ]
        return verdicts(group_runs(records), check_outline(OUTLINE))

    return of


def test_each_claim_is_judged_under_each_reading(judge):
    found = judge(
        ("a", False, range(100, 199), 1),
        ("b", False, range(300, 396), 4),
        ("a", True, range(500, 598), 2),
        ("b", True, range(300, 374), 26),
    )
    assert [[*row[:4], row[-1]] for row in claims_table(found).rows] == [
        ["a succeeds more", "generous", "99 %", "96 %", "undecided"],
        ["a succeeds more", "literal", "98 %", "74 %", "holds"],
        ["a costs more", "generous", "149", "348", "contradicted"],
        ["a costs more", "literal", "548", "336", "holds"],
    ]


def test_too_few_runs_decide_nothing_and_a_reading_that_was_not_run_is_left_out(judge):
    found = judge(("a", True, [5, 6], 0), ("b", True, [], 2))
    assert [(row[1], row[-1]) for row in claims_table(found).rows] == [("literal", "undecided")] * 2


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"claims": [{"text": "x", "figure": "speed", **SIDES}]}, "figure 'speed'"),
        ({"claims": [{"text": "x", "figure": "success", "higher": {}}]}, "lower is missing"),
        ({"readings": {"literal": True}}, "readings: literal"),
    ],
)
def test_a_bad_claim_is_refused(block, message):
    with pytest.raises(InputError, match=message):
        check_outline(block)
