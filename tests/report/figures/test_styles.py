"""A method is known by its colour."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from falsbench.report.analysis.groups import group_runs
from falsbench.report.figures.styles import series_styles
from falsbench.sweep.config.catalog import built_in

METHODS = sorted(built_in("method"))
# Machado, Oliveira and Fernandes (2009), for linear RGB.
SIGHTS = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def styles_of(runs, *methods):
    return series_styles(group_runs(record for method in methods for record in runs([1], method)))


def test_a_built_in_method_looks_the_same_in_any_company_and_like_no_other(runs):
    together = styles_of(runs, "a method of my own", *METHODS)
    assert all(styles_of(runs, method)[method] == together[method] for method in METHODS)
    for key in ("color", "marker"):
        assert len({style[key] for style in together.values()}) == len(METHODS) + 1


@pytest.mark.parametrize("sight", SIGHTS)
def test_the_colours_differ_for_the_colour_blind(runs, sight):
    colours = np.array([to_rgb(style["color"]) for style in styles_of(runs, *METHODS).values()])
    seen = np.clip(colours**2.2 @ np.transpose(SIGHTS[sight]), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(one - other) for one, other in combinations(seen, 2)) > 0.08


def test_a_few_variants_share_a_colour_and_many_do_not(runs):
    def variants(count):
        parts = [[], *([f"part {k}"] for k in range(1, count))]
        records = [r for each in parts for r in runs([1], "guided", settings={"method": {"without": each}})]
        return series_styles(group_runs(records + runs([1], "cmaes")))

    for count, colours in ((2, 2), (7, 8)):
        styles = variants(count)
        assert styles["guided (without=[])"] == styles_of(runs, "guided")["guided"]
        assert len({style["color"] for style in styles.values()}) == colours
        assert len({(style["color"], style["linestyle"]) for style in styles.values()}) == count + 1
