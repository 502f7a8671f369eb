"""All figures of a report, by topic, and the one that opens it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

from falsbench.report.analysis.groups import by_model
from falsbench.report.document.contents import Contents, Topic
from falsbench.report.document.formats import Picture
from falsbench.report.figures.canvas import Sheet, house_style, save
from falsbench.report.figures.costs import cost_sheets, ecdf_sheets, effect_sheets
from falsbench.report.figures.goals import goal_sheets, ways_sheets
from falsbench.report.figures.intervals import ablation_sheets, lead_sheets, task_sheets
from falsbench.report.figures.mining import mining_figure
from falsbench.report.figures.pooled import pooled_sheets
from falsbench.report.figures.replays import Replays
from falsbench.report.figures.styles import series_styles
from falsbench.report.studies import StoredStudy
from falsbench.report.text import shortened

_OWN_FIGURE = re.compile(
    r"(leads|ablations|tasks|pooled|ecdf|costs|goals|mined|ways-\d+|(witnesses|closest)(-why)?|search|effect-\d+-\w*)"
    r"(-\d+)?\.(png|pdf)"
)
_DETAILED_TASKS = 24  # beyond that, a dot for each run takes long to draw and adds little to the curves
Pictures = Mapping[Topic, Sequence[Picture]]


def draw_pictures(contents: Contents, replays: Replays, folder: Path) -> Pictures:
    folder.mkdir(parents=True, exist_ok=True)
    with house_style():
        pictures = {
            topic: [_saved(sheet, folder) for sheet in sheets]
            for topic, sheets in _sheets(contents, replays).items()
        }
    # A figure of an earlier report must not pass for one of these runs.
    names = {picture.name for picture in chain(*pictures.values())}
    for path in folder.iterdir():
        if _OWN_FIGURE.fullmatch(path.name) and path.stem not in names:
            path.unlink()
    return pictures


def opening_picture(contents: Contents, pictures: Pictures) -> Picture | None:
    """The one that shows what the opening sentence says."""
    groups, tasks = contents.groups, by_model(contents.by_cost or contents.groups)
    by_name = {picture.name: picture for picture in chain(*pictures.values())}
    witnesses, closest = (
        [each.name for each in pictures[topic]] for topic in (Topic.WITNESSES, Topic.CLOSEST)
    )
    ablations = ["ablations"] * (len({group.first["method"] for group in groups}) == 1)
    if not groups:
        wanted = ["mined"] * bool(contents.studies[0].mined) + witnesses
    elif not contents.by_cost:
        wanted = ["goals"]
    elif not any(group.solved for group in groups):
        wanted = [*closest[:1], "costs", "pooled"]
    elif sum(len(group.records) for group in groups) == 1:
        wanted = witnesses
    elif len(tasks) == 1:
        wanted = [*ablations, "ecdf"]
    else:
        wanted = ["leads", *ablations, "tasks", "pooled", "ecdf"]
    return next((by_name[name] for name in wanted if name in by_name), None)


def _sheets(contents: Contents, replays: Replays) -> dict[Topic, Iterable[Sheet]]:
    """Each is drawn only when it is asked for, so that no two are in memory."""
    groups, by_cost, assessment = contents.groups, contents.by_cost, contents.assessment
    styles, tasks = series_styles(groups), by_model(by_cost)
    alone = by_cost if len(by_cost) == len(tasks) > 1 and any(group.solved for group in by_cost) else []
    in_detail = by_cost if len(tasks) <= _DETAILED_TASKS else []
    return {
        Topic.LEADS: chain(
            lead_sheets(assessment.boards, styles), ablation_sheets(assessment.ablations, styles)
        ),
        Topic.SUCCESS: chain(pooled_sheets(by_cost, styles), ecdf_sheets(by_cost, styles)),
        Topic.COSTS: chain(task_sheets(alone, styles), cost_sheets(in_detail, styles)),
        Topic.EFFECTS: effect_sheets(by_cost, styles),
        Topic.GOALS: goal_sheets(groups, styles),
        Topic.STUDIES: _mined_sheets(contents.studies),
        Topic.WITNESSES: chain(replays.witness_sheets(contents.witnesses), ways_sheets(groups)),
        Topic.CLOSEST: replays.closest_sheets(contents.closest),
        Topic.SEARCH: replays.search_sheets(),
    }


def _mined_sheets(studies: Sequence[StoredStudy]) -> Iterator[Sheet]:
    ranges = [(study, study.mined) for study in studies if study.mined]
    for position, (study, mined) in enumerate(ranges, 1):
        figure = mining_figure(*mined, study.sentence)
        name, title = (
            "mined" if position == 1 else f"mined-{position}",
            f"Threshold of {shortened(study.task, 80)}",
        )
        yield Sheet(
            name, title, "The least robustness of each run of mine, against the value that it tried.", figure
        )


def _saved(sheet: Sheet, folder: Path) -> Picture:
    save(sheet.figure, folder / f"{sheet.name}.png")
    save(sheet.figure, folder / f"{sheet.name}.pdf")
    return Picture(sheet.name, sheet.title, sheet.caption, round(100 * sheet.figure.get_figwidth()))
