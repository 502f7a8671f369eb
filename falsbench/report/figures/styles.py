"""The colour, marker and dashes by which a method is known in every figure."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, cycle

from falsbench.report.analysis.groups import RunGroup, natural
from falsbench.report.figures.canvas import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, Style
from falsbench.sweep.storage.record import split

Styles = dict[str, Style]  # by series
Look = tuple[str, str]  # a colour and its marker, which tells it from the others in grey too

# Okabe and Ito's colours go to the methods that meet most often. The others were picked to lie far from
# these and from each other under protanopia, deuteranopia and tritanopia.
_BUILT_IN: dict[str, Look] = {
    "cmaes": (VERMILION, "s"),
    "gradient": (GREEN, "v"),
    "annealing": (ORANGE, "^"),
    "bayes": (SKY, "P"),
    "corners": (PURPLE, "D"),
    "uniform": (BLACK, "x"),
    "guided": (BLUE, "o"),
    "optuna": ("#661100", "<"),
    "nevergrad": ("#B66DFF", ">"),
    "refined": ("#0000CC", "*"),
    "unbounded": ("#004949", "p"),
    "bounded": ("#A50026", "X"),
    "forward": ("#999933", "d"),
    "backward": ("#924900", "+"),
    "random": ("#DDCC77", "h"),
}
_OWN: Look = ("#490092", "H")  # of the first method that is not built in
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
_VARIANTS_OF_A_COLOUR = 3  # more are too hard to tell apart by their dashes


def series_styles(groups: Iterable[RunGroup]) -> Styles:
    """A built-in method has its own colour. Any other gets one that no method of these groups has."""
    one_each = sorted({group.series: group for group in groups}.values(), key=lambda g: natural(g.series))
    methods = split(one_each, lambda group: group.first["method"])
    free = [look for name, look in _BUILT_IN.items() if name not in methods]
    spare = _rounds([*free, _OWN] if methods.keys() <= _BUILT_IN.keys() else [_OWN, *free])
    styles: Styles = {}
    for method, variants in methods.items():
        looks = chain([(_BUILT_IN[method], 0)] if method in _BUILT_IN else [], spare)
        for alike, (look, first_dash) in zip(_sharing_a_colour(variants), looks, strict=False):
            styles |= {group.series: _style(look, dash) for dash, group in enumerate(alike, first_dash)}
    return styles


def method_colour(variants: Sequence[RunGroup], styles: Styles) -> str:
    return str(styles[min(variants, key=_ornaments).series]["color"])


def line_styles(names: Iterable[str]) -> Styles:
    """For lines that are no methods."""
    return {
        name: _style(*look)
        for name, look in zip(dict.fromkeys(names), _rounds([*_BUILT_IN.values()]), strict=False)
    }


def styles_in(colour: str, names: Iterable[str]) -> Styles:
    """For several lines of one method."""
    markers = cycle("osD^vP<>X")
    return {name: _style((colour, next(markers)), k % len(_DASHES)) for k, name in enumerate(names)}


def _sharing_a_colour(variants: Sequence[RunGroup]) -> list[list[RunGroup]]:
    """The variants of one method: all, or those of one label, or each alone. The plainest comes first."""
    ordered = sorted(variants, key=_ornaments)
    for parts in ([ordered], list(split(ordered, lambda group: group.first["label"]).values())):
        if max(map(len, parts)) <= _VARIANTS_OF_A_COLOUR:
            return parts
    return [[group] for group in ordered]


def _ornaments(group: RunGroup) -> tuple[bool, int]:
    return bool(group.settings.get("method.without")), group.series.count("=")


def _rounds(looks: Sequence[Look]) -> Iterator[tuple[Look, int]]:
    """Once the colours run out, they come again with other dashes."""
    return ((look, dash) for dash in cycle(range(len(_DASHES))) for look in looks)


def _style(look: Look, dash: int) -> Style:
    """A dashed line has a hollow marker, so that a marker alone tells the two apart."""
    colour, marker = look
    face = "white" if dash else colour
    return {"color": colour, "linestyle": _DASHES[dash % len(_DASHES)], "marker": marker, "mfc": face}
