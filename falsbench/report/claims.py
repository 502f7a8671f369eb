"""The table of a paper's claims."""

from collections.abc import Sequence

from falsbench.report.analysis.claims import ClaimVerdict
from falsbench.report.tables import TextTable
from falsbench.report.text import number, p_value, percent

_LEGEND = (
    "Claimed higher and lower: our success rate, or our mean simulated time of the successes, for the two "
    "sides of the claim. Rates are tested by Fisher's test, and means by Welch's. p is after Holm's "
    "correction over this table. A claim is undecided unless p is below 0.05."
)


def claims_table(verdicts: Sequence[ClaimVerdict]) -> TextTable:
    headings = ["Claim", "Reading", "Claimed\nhigher", "Claimed\nlower", "p", "Verdict"]
    return TextTable("The paper's claims", headings, [_row(verdict) for verdict in verdicts], [_LEGEND])


def _row(verdict: ClaimVerdict) -> list[str]:
    claim, reading, higher, lower, p = verdict
    written = percent if claim.figure == "success" else number
    return [claim.text, reading, written(higher), written(lower), p_value(p), verdict.word]
