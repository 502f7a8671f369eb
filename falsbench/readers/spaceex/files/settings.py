"""The cfg file: which component is the system, its two sets, and the horizon."""

import math
import re
import unicodedata
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

from falsbench.errors import InputError, unknown
from falsbench.readers.spaceex.files.places import MAX_UNKNOWN, Text, excerpt, listed

_KEYS = ("system", "initially", "forbidden", "time-horizon")
_MISSPELT = 0.75  # an unknown key that is so similar to one of these is refused, not ignored
_ANALYSIS_KEY = re.compile(
    r"scenario|directions|sampling-time|iter-max|set-aggregation|clustering|verbosity|additional-options"
    r"|(rel|abs)-err|(output|flowpipe|simu|ode)-.*"
)
_SETTING = re.compile(r"([^\W\d][\w.-]*)\s*=(?!=)\s*(.*)")
_OPEN_ENDS = tuple("&|(+-*/^<>=")
_QUOTES = str.maketrans("“”„", '"""')


def find_cfg(xml_path: str | Path) -> Path | None:
    """The cfg of the same name, else the folder's only one, unless that is another model's."""
    xml = Path(xml_path)
    cfgs = _beside(xml, ".cfg")
    found = [cfg for cfg in cfgs if cfg.stem == xml.stem]
    found = found or [cfg for cfg in cfgs if _plain_stem(cfg) == _plain_stem(xml)] or cfgs
    # SpaceEx's flattening writes the same model again, as NAME_flattened.xml.
    own = {_plain_stem(xml), _plain_stem(xml).partition("_flattened")[0]}
    others = {_plain_stem(other) for other in _beside(xml, ".xml")} - own
    if all(_plain_stem(cfg) in others for cfg in found):
        return None
    if len(found) > 1:
        names = listed(path.name for path in found)
        raise InputError(
            f"{xml}: several cfg files could be meant ({names}); name one with model.cfg= or --cfg, "
            "or give it as none"
        )
    return found[0]


def _beside(xml: Path, suffix: str) -> list[Path]:
    # Hidden files do not count: macOS leaves a `._NAME.cfg` beside each file that it copies.
    visible = (path for path in xml.parent.glob("*") if not path.name.startswith("."))
    return sorted(path for path in visible if path.suffix.lower() == suffix and path.is_file())


def _plain_stem(path: Path) -> str:
    """As the file systems of Windows and macOS compare names."""
    return unicodedata.normalize("NFC", path.stem).casefold()


def read_settings(cfg: str, name: str, notes: list[str]) -> dict[str, Text]:
    """The settings that describe the model and are not empty. The rest steer SpaceEx's own analysis."""
    settings: dict[str, Text] = {}
    ignored = set()
    for key, value, place in _entries(cfg, name):
        if key in _KEYS:
            if (first := settings.setdefault(key, Text(value, f"{place}: {key}"))).text != value:
                raise InputError(f"{place}: duplicate key {key!r}, with another value than at {first.place}")
        elif not _ANALYSIS_KEY.fullmatch(key) and key not in ignored:
            if get_close_matches(key, _KEYS, cutoff=_MISSPELT):
                raise InputError(f"{place}: {unknown('key', key, _KEYS)}")
            ignored.add(key)
            if len(ignored) > MAX_UNKNOWN:
                raise InputError(f"{place}: more than {MAX_UNKNOWN} unknown keys; is this a SpaceEx cfg?")
    if ignored:
        notes.append(f"Unknown settings in the cfg are ignored: {listed(sorted(ignored))}.")
    return {key: setting for key, setting in settings.items() if setting.text}


def read_horizon(setting: Text | None) -> float | None:
    if setting is None:
        return None
    try:
        horizon = float(setting.text.replace("−", "-"))
    except ValueError:
        horizon = math.nan
    if math.isnan(horizon):
        raise InputError(f"{setting.place}: expected a number such as 2.5, not {excerpt(setting.text)}")
    return horizon if 0 < horizon < math.inf else None


def _entries(cfg: str, name: str) -> Iterator[tuple[str, str, str]]:
    """Each key with its value and place."""
    lines = re.split(r"\r\n?|\n", cfg.removeprefix("\ufeff").translate(_QUOTES))
    start = 0
    while start < len(lines):
        line, place = lines[start].strip(), f"{name}, line {start + 1}"
        if not _uncommented(line):
            start += 1
            continue
        if not (setting := _SETTING.fullmatch(line)):
            raise InputError(f"{place}: expected KEY = VALUE, not {excerpt(line)}")
        lines[start] = setting[2]
        if not _uncommented(setting[2]) and "".join(lines[start + 1 : start + 2]).lstrip().startswith('"'):
            start += 1
            lines[start] = lines[start].lstrip()
        parts, start = _quoted(lines, start, place) if lines[start].startswith('"') else _bare(lines, start)
        yield setting[1].lower(), " ".join(filter(None, parts)), place


def _uncommented(line: str) -> str:
    return line.partition("#")[0].strip()


def _quoted(lines: list[str], start: int, place: str) -> tuple[list[str], int]:
    """The lines of a value up to its closing quote, and the index of the line after it."""
    parts = []
    for index in range(start, len(lines)):
        line = lines[index][1:] if index == start else lines[index]
        inside, quote, after = line.partition('"')
        parts.append(_uncommented(inside))
        if quote and (index == start or not inside.lstrip().startswith("#") or not after.strip()):
            if rest := _uncommented(after):
                problem = f"{excerpt(rest)} follows the closing quote on line {index + 1}"
                raise InputError(f"{place}: {problem}; is a quote missing?")
            return parts, index + 1
    raise InputError(f"{place}: the quote is never closed")


def _bare(lines: list[str], start: int) -> tuple[list[str], int]:
    """A value without quotes goes on wherever an operator stands at the break between two lines."""
    parts = [_uncommented(lines[start])]
    for index in range(start + 1, len(lines)):
        if line := _uncommented(lines[index]):
            goes_on = parts[-1].endswith(_OPEN_ENDS) or line.startswith((*_OPEN_ENDS, ")"))
            if not goes_on or line.partition("=")[0].strip().lower() in _KEYS:
                return parts, index
            parts.append(line)
    return parts, len(lines)
