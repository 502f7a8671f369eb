"""YAML as dicts, lists and text that remember their lines.

Scalars stay text, and the key that holds one decides what it means. So `on` and `1` can name modes, and
`1e-3` and `010` are numbers as in YAML 1.2. Only the parser's events are used, so no tag builds an object.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import yaml

from falsbench.errors import InputError
from falsbench.formulas.tokens import describe_character
from falsbench.limits import MAX_DEPTH, MAX_FILE_BYTES, MAX_VALUES

_NULLS = ("", "~", "null", "Null", "NULL")
_HARMLESS_TAGS = (None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")))
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
# Zero-width spaces, and blanks at a line's end: YAML takes a tab on an empty line for indentation.
_INVISIBLE = re.compile("[\u200b\ufeff]|(?<![ \t])[ \t]++$", re.MULTILINE)


class LinedDict(dict[str, object]):
    __slots__ = ("lines",)
    lines: dict[str, int]


class LinedList(list[object]):
    __slots__ = ("lines",)
    lines: list[int]


class _Anchored(NamedTuple):
    value: object
    values: int
    characters: int


def parse_yaml(text: str, file: str) -> object:
    builder = _TreeBuilder(text, file)
    if odd := _UNPRINTABLE.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise builder.error(line, f"unexpected {describe_character(odd.group())}; save the file as UTF-8")
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        raise builder.syntax_error(error) from None


class _TreeBuilder:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text)), file
        self.events: Iterator[yaml.Event] = yaml.parse(
            self.text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        )
        self.anchors: dict[str, _Anchored] = {}
        self.values = self.characters = 0

    def document(self) -> object:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.node(event, depth=0)) is not None:
                if found is not None:
                    raise self.error(_line(event), "a second YAML document starts here; a file holds one")
                found = value
        return found

    def node(self, event: yaml.Event, depth: int) -> object:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag not in _HARMLESS_TAGS:
            raise self.error(_line(event), f"the YAML tag {event.tag!r} is not allowed in a model")
        if depth > MAX_DEPTH:
            raise self.error(_line(event), f"nested deeper than the limit of {MAX_DEPTH} levels")
        values, characters = self.values, self.characters
        if isinstance(event, yaml.ScalarEvent):
            self.count(event, 1, len(event.value))
            value: object = None if not event.style and event.value in _NULLS else event.value
        else:
            self.count(event, 1, 0)
            value = (self.mapping if isinstance(event, yaml.MappingStartEvent) else self.sequence)(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = _Anchored(value, self.values - values, self.characters - characters)
        return value

    def alias(self, event: yaml.AliasEvent) -> object:
        if event.anchor not in self.anchors:
            raise self.error(_line(event), f"the alias *{event.anchor} has no complete anchor before it")
        anchored = self.anchors[event.anchor]
        self.count(event, anchored.values, anchored.characters)
        return anchored.value

    def count(self, event: yaml.Event, values: int, characters: int) -> None:
        """An alias counts as all that it stands for, so a bomb is refused without being expanded."""
        self.values += values
        self.characters += characters
        if self.values > MAX_VALUES or self.characters > MAX_FILE_BYTES:
            limit = f"{MAX_VALUES:,} values or {MAX_FILE_BYTES >> 20} MiB"
            raise self.error(_line(event), f"with aliases written out, the file is past the limit of {limit}")

    def sequence(self, depth: int) -> LinedList:
        items = LinedList()
        items.lines = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, depth))
            items.lines.append(_line(event))
        return items

    def mapping(self, depth: int) -> LinedDict:
        entries = LinedDict()
        entries.lines = {}
        before = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key, line = self.key(event, depth), _line(event)
            value = self.node(next(self.events), depth)
            if value is None and isinstance(before, str):
                self.refuse_split_value(before, key, line)
            if key in entries:
                raise self.error(line, f"duplicate key {key!r}, first given on line {entries.lines[key]}")
            entries[key], entries.lines[key], before = value, line, value
        return self.merged(entries) if "<<" in entries else entries

    def key(self, event: yaml.Event, depth: int) -> str:
        key = self.node(event, depth)
        key = event.value if isinstance(event, yaml.ScalarEvent) else key
        if not isinstance(key, str):
            raise self.error(_line(event), "a key must be a name")
        return key

    def refuse_split_value(self, before: str, key: str, line: int) -> None:
        """Between braces a comma ends a value, and what follows it becomes a key without one."""
        if before[-1:].isdigit() and key[:1].isdigit() and f"{before},{key}" in self.text:
            cause = "a decimal comma? Write numbers with a point, as in 0.5"
            if before.count("(") > before.count(")"):
                cause += ", and quote a formula that has commas"
            raise self.error(line, f"{cause} (in {f'{before[-40:]},{key[:40]}'!r})")
        if before.count("(") > before.count(")"):
            raise self.error(line, f"a comma between braces cuts {before[-60:]!r} short; quote the formula")

    def merged(self, entries: LinedDict) -> LinedDict:
        bases, line = entries.pop("<<"), entries.lines.pop("<<")
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, LinedDict):
                raise self.error(line, "'<<' merges mappings, and this is not one")
            for key, value in base.items():
                entries.setdefault(key, value)
                entries.lines.setdefault(key, base.lines[key])
        return entries

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        assert error.problem_mark is not None
        lines = self.text.split("\n")
        line = min(error.problem_mark.line + 1, len(lines))
        begun = error.context_mark.line + 1 if error.context_mark else line
        for number in (line, line - 1):
            if number and lines[number - 1].lstrip(" ").startswith("\t"):
                return self.error(number, "indented with a tab; YAML needs plain spaces")
        cause = f"not valid YAML: {error.problem}"
        if error.context and begun != line:
            cause += f" {error.context} that starts on line {begun}"
        if re.search(r"[“”„‘’]", lines[line - 1]):
            cause += "; replace the typographic quotes by straight ones"
        elif any(re.match(r"\s*[−–—•]\s", near) for near in lines[max(line - 2, 0) : line]):
            cause += "; start a list item with a plain '-', not a typographic dash"
        elif re.search(r": +[-*&|>%@!] ", lines[line - 1]) or "mapping values" in cause:
            cause += "; check the indentation, and quote a value that holds ': ' or starts with a lone sign"
        excerpt = lines[line - 1].strip()[:80]
        return self.error(line, f"{cause} (in {excerpt!r})" if excerpt else cause)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.file}, line {line}: {cause}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 0
