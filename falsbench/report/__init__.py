"""Stored records to statistics, tables, figures and a page."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from falsbench.report.analysis.comparison import compare
    from falsbench.report.analysis.outline import check_outline
    from falsbench.report.build import write_report
    from falsbench.report.figures.trajectories import plot_trajectory, plot_witness
    from falsbench.report.figures.verdicts import plot_verdict
    from falsbench.report.summary import print_table

__all__ = [
    "check_outline",
    "compare",
    "plot_trajectory",
    "plot_verdict",
    "plot_witness",
    "print_table",
    "write_report",
]

_HOMES = {
    "check_outline": "analysis.outline",
    "compare": "analysis.comparison",
    "plot_trajectory": "figures.trajectories",
    "plot_verdict": "figures.verdicts",
    "plot_witness": "figures.trajectories",
    "print_table": "summary",
    "write_report": "build",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that printing a table does not load matplotlib."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
