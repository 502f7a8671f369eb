"""The `key=value` words of a command line, in Hydra's grammar but without its need for inner quotes."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from math import prod
from os.path import exists, expanduser, isfile

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Quote, QuotedString
from hydra.errors import HydraException

from falsbench.errors import InputError
from falsbench.sweep.config.catalog import Catalog
from falsbench.sweep.config.hydra_settings import FOLDERS

MAX_CASES = 100_000
MAX_SEEDS = 1_000_000

_WORD = re.compile(r"(?P<prefix>\+{0,2}|~)(?P<key>[^\W\d][\w./@-]*)(?:=(?P<text>.*))?", re.DOTALL)
_CONDITIONS = ("model.init", "model.unsafe")
_REQUIREMENT = "model.requirement"
_PATHS = ("model.path", "model.cfg")
_NEVER_SWEPT = ("seed", "out", "scheduler", *FOLDERS)
_NO_CFG = "none"
_MODEL_FILE = re.compile(
    r"(?P<path>.+\.(?P<suffix>ya?ml|json|xml|cfg|py|fmu))(?::(?P<object>\w+))?", re.IGNORECASE
)


@dataclass(frozen=True)
class Override:
    key: str
    values: tuple[object, ...]  # more than one is a sweep
    prefix: str = ""  # Hydra's +, ++ or ~
    word: str = ""  # as it was typed

    @property
    def value(self) -> object:
        (value,) = self.values
        return value

    @property
    def root(self) -> str:
        """The top-level key, such as `method` for `method.T` and for `method/variant`."""
        return re.split("[./@]", self.key)[0]


def parse_overrides(words: Sequence[str], catalog: Catalog) -> list[Override]:
    files = [word for word in words if _is_file(word)]
    overrides: dict[str, Override] = {}
    for override in [
        *_file_overrides(files),
        *(_parse(word, catalog) for word in words if word not in files),
    ]:
        if earlier := overrides.get(override.key):
            raise InputError(
                f"{override.key}: given twice ({earlier.word} and {override.word}); "
                f"to sweep over values, write {override.key}=A,B"
            )
        overrides[override.key] = override
    return list(overrides.values())


def split_line(line: str) -> list[str]:
    """As a shell would, but a backslash escapes only a space or a quote, so that Windows paths stay whole."""
    guarded = re.sub(r"""\\(?![\s'"])""", "\0", line)
    return [word.replace("\0", "\\") for word in shlex.split(guarded)]


def quoted(value: object) -> str:
    """For a word in Hydra's own grammar."""
    return QuotedString(str(value), Quote.single).with_quotes()


def combinations(overrides: Sequence[Override]) -> Iterator[list[Override]]:
    """Each point of the grid, as overrides with one value each."""
    if prod(len(override.values) for override in overrides) > MAX_CASES:
        raise InputError(f"the sweep has more than {MAX_CASES:,} combinations of settings")
    for values in product(*(override.values for override in overrides)):
        yield [replace(override, values=(value,)) for override, value in zip(overrides, values, strict=True)]


def parse_seeds(given: object) -> list[int]:
    """The distinct seeds in a number, a text such as `range(1,101)` or `1,2,3`, or a list of these."""
    seeds = list(islice(_seeds(given), MAX_SEEDS + 1))
    if not seeds:
        raise InputError(f"seed: {given} is empty; a range leaves out its end, so range(1,4) is 1, 2, 3")
    if len(seeds) > MAX_SEEDS:
        raise InputError(f"seed: more than {MAX_SEEDS:,} seeds")
    return list(dict.fromkeys(seeds))


def _seeds(given: object) -> Iterator[int]:
    if isinstance(given, list):
        for item in given:
            yield from _seeds(item)
    elif type(given) is int and 0 <= given < 2**63:
        yield given
    elif isinstance(given, str) and (values := _hydra_values("seed", given, MAX_SEEDS)) != [given]:
        yield from _seeds(values)
    else:
        raise InputError(
            f"seed: expected whole numbers from 0, as in 7, 1,2,3 or range(1,101), not {given!r}"
        )


def _is_file(word: str) -> bool:
    return isfile(word) or ("=" not in word and bool(_MODEL_FILE.fullmatch(word)))


def _file_overrides(words: Sequence[str]) -> Iterator[Override]:
    """`car.yaml` stands for `model=file model.path=car.yaml`, and several files for a sweep."""
    values: dict[str, dict[str | None, None]] = {}
    for word in words:
        match = _MODEL_FILE.fullmatch(word)
        path, suffix, name = match.groups() if match else (word, "", None)
        if suffix.lower() == "cfg":
            given: dict[str, str | None] = {"model.cfg": expanduser(path)}
        else:
            kind = {"py": "python", "fmu": "fmu"}.get(suffix.lower(), "file")
            given = {"model": kind, "model.path": expanduser(path), "model.object": name}
        for key, value in given.items():
            values.setdefault(key, {})[value] = None
    for key, distinct in values.items():
        if len(distinct) > 1 and key != "model.path":
            raise InputError(f"{' '.join(words)}: these need different {key}= settings; run them one by one")
        if None not in distinct:
            yield Override(key, tuple(distinct), word=" ".join(words))


def _parse(word: str, catalog: Catalog) -> Override:
    match = _WORD.fullmatch(word)
    if not match or (match["text"] is None and match["prefix"] != "~"):
        raise InputError(f"expected key=value, such as model=nav16, or a model file, not {word!r}")
    key, text = match["key"], match["text"]
    if text is not None and not text.strip():
        raise InputError(f"{key}: no value follows the =")
    values: Sequence[object] = [None] if text is None else _values(key, text)
    if values and isinstance(values[0], Glob):
        values = values[0].filter([name for name in catalog.names(key.partition("@")[0]) if name != "file"])
    if not values:
        raise InputError(f"{key}: {text} is empty")
    return Override(key, tuple(values), match["prefix"], word)


def _values(key: str, text: str) -> Sequence[object]:
    if key not in (*_CONDITIONS, _REQUIREMENT, *_PATHS, *_NEVER_SWEPT) or text == "null" or text[0] in "'\"":
        return _hydra_values(key, text, MAX_CASES)
    if key == _REQUIREMENT:
        return _split_outside_brackets(text)
    if key in _CONDITIONS:
        return _hydra_values(key, text, MAX_CASES) if text[0] in "[{" else _split_outside_brackets(text)
    if key in _PATHS:
        parts = [expanduser(part) for part in text.split(",")]
        is_sweep = (exists(parts[0]) or parts[0] == _NO_CFG) and not exists(text)
        return parts if is_sweep else [expanduser(text)]
    return [text]


def _hydra_values(key: str, text: str, limit: int) -> list[object]:
    """What Hydra reads in `text`, up to one value past `limit`. What its grammar refuses is plain text."""
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}")
    except HydraException:
        return [text]
    if not parsed.is_sweep_override():
        return [parsed.value()]
    if isinstance(glob := parsed.value(), Glob):
        return [glob]
    try:
        return [_plain(value) for value in islice(parsed.sweep_iterator(), limit + 1)]
    except (HydraException, ValueError):
        raise InputError(f"{key}: {text} is no list or range of values") from None


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.text if isinstance(value, QuotedString) else value


def _split_outside_brackets(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts
