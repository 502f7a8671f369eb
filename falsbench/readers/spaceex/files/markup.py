"""The XML file as a tree of the elements that carry meaning. The editor's notes and layout are left out."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from falsbench.errors import InputError, at, unknown
from falsbench.readers.spaceex.files.places import MAX_UNKNOWN, Text, excerpt
from falsbench.readers.text import decode, is_utf8

MAX_ELEMENTS = 250_000
MAX_NAME = 200
_MISSPELT = 0.7  # an unknown attribute that is so similar to a known one is refused, not ignored
_CONTEXT = 30  # characters that a message shows before a syntax error

_CHILDREN = {
    "": ("sspaceex",),
    "sspaceex": ("component",),
    "component": ("param", "location", "transition", "bind"),
    "location": ("invariant", "flow"),
    "transition": ("label", "guard", "assignment"),
    "bind": ("map",),
}
_WITH_TEXT = {"invariant", "flow", "label", "guard", "assignment", "map"}
_ATTRIBUTES = {
    "component": ("id",),
    "param": ("name", "type", "local", "dynamics", "controlled", "d1", "d2"),
    "location": ("id", "name"),
    "transition": ("source", "target", "asap"),
    "bind": ("component", "as"),
    "map": ("key",),
}
_LAYOUT_ELEMENTS = {"note", "labelposition", "middlepoint", "waypoints"}
_LAYOUT_ATTRIBUTES = {"x", "y", "width", "height", "bezier", "placement"}
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w-]+)""")


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    place: str
    children: list[Element] = field(default_factory=list)
    chunks: list[str] = field(default_factory=list)

    def __getitem__(self, attribute: str) -> str:
        if not self.attributes.get(attribute):
            raise InputError(f"{self.place}: <{self.tag}> lacks the attribute {attribute!r}")
        if len(self.attributes[attribute]) > MAX_NAME:
            raise InputError(f"{self.place}: the {attribute} is longer than {MAX_NAME} characters")
        return self.attributes[attribute]

    @property
    def text(self) -> str:
        return "".join(self.chunks).strip()

    def choice(self, attribute: str, *values: str) -> str:
        """An attribute that has one of these values, and the first if it is absent."""
        value = self.attributes.get(attribute, values[0]).lower()
        if value not in values:
            expected = " or ".join(map(repr, values))
            raise InputError(f'{self.place}: {attribute}="{value}" is not supported; expected {expected}')
        return value

    def all(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    def by(self, tag: str, attribute: str) -> dict[str, Element]:
        """The children of one kind, by an attribute that must tell them apart."""
        found: dict[str, Element] = {}
        for child in self.all(tag):
            if found.setdefault(child[attribute], child) is not child:
                raise InputError(f"{child.place}: a second <{tag}> with {attribute} {child[attribute]!r}")
        return found

    def formula(self, tag: str, owner: str) -> Text:
        """The text of the only child of one kind; empty if there is none."""
        children = self.all(tag)
        if len(children) > 1:
            raise InputError(f"{children[1].place}: a second <{tag}> in {owner}")
        place = children[0].place if children else self.place
        return Text(children[0].text if children else "", f"{place}: {tag} of {owner}")


class _ElementBuilder(ContentHandler):
    """Refuses as it reads, so that a wrong file is never held whole."""

    def __init__(self, name: str, parser: Locator, notes: list[str]) -> None:
        super().__init__()
        self.name, self.parser, self.notes = name, parser, notes
        self.open = [Element("", {}, name)]
        self.count = self.layout_depth = 0
        self.ignored: set[str] = set()

    @property
    def place(self) -> str:
        return f"{self.name}, line {self.parser.getLineNumber()}"

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, parent = name.rpartition(":")[2], self.open[-1]
        self.count += 1
        if self.count > MAX_ELEMENTS:
            raise InputError(f"{self.place}: the file has more than {MAX_ELEMENTS:,} elements")
        if self.layout_depth or (parent.tag and tag in _LAYOUT_ELEMENTS):
            self.layout_depth += 1
            return
        if not parent.tag and tag != "sspaceex":
            raise InputError(f"{self.place}: not a SpaceEx model: it starts with <{tag}>, not <sspaceex>")
        if tag not in (allowed := _CHILDREN.get(parent.tag, ())):
            raise InputError(f"{self.place}: in <{parent.tag}>: {unknown('element', tag, allowed)}")
        element = Element(tag, {key: value.strip() for key, value in attrs.items()}, self.place)
        if parent.tag:
            self._check_attributes(element)
        parent.children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        if self.layout_depth:
            self.layout_depth -= 1
        else:
            self.open.pop()

    def characters(self, content: str) -> None:
        element = self.open[-1]
        if self.layout_depth:
            return
        if element.tag in _WITH_TEXT:
            element.chunks.append(content)
        elif content.strip():
            raise InputError(f"{self.place}: stray text {excerpt(content)} in <{element.tag}>")

    def _check_attributes(self, element: Element) -> None:
        known = _ATTRIBUTES.get(element.tag, ())
        for key in element.attributes:
            if key in known or key in _LAYOUT_ATTRIBUTES or key.startswith("xml"):
                continue
            if get_close_matches(key.lower(), known, cutoff=_MISSPELT):
                raise InputError(f"{element.place}: in <{element.tag}>: {unknown('attribute', key, known)}")
            if key not in self.ignored:
                self.ignored.add(key)
                if len(self.ignored) > MAX_UNKNOWN:
                    raise InputError(f"{element.place}: more than {MAX_UNKNOWN} unknown attributes")
                self.notes.append(f"The attribute {key!r} of <{element.tag}> is ignored.")


def _decoded(xml: bytes) -> str:
    """Editors save as UTF-8 and leave `iso-8859-1` declared, so the declaration only counts for the rest."""
    text = decode(xml)
    if (declared := _ENCODING.match(xml)) and not is_utf8(xml):
        with suppress(LookupError, ValueError):
            if _DECLARATION.match(as_declared := xml.decode(declared[1].decode())):
                return as_declared
    return text


def read_markup(xml: bytes, name: str, notes: list[str]) -> Element:
    with at(name):
        text = _decoded(xml)
    if not text.strip():
        raise InputError(f"{name}: the file is empty")
    if declaration := _DECLARATION.match(text):  # XML allows nothing before it, not even a blank line
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    parser = create_parser(forbid_dtd=True)
    builder = _ElementBuilder(name, parser, notes)
    parser.setContentHandler(builder)
    try:
        parser.feed(text or " ")
        parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{builder.place}: a DOCTYPE and XML entities are not allowed; remove them"
        ) from None
    except SAXParseException as error:
        line = "".join(text.split("\n")[(error.getLineNumber() or 1) - 1 :][:1])
        near = excerpt(line[max(0, (error.getColumnNumber() or 0) - _CONTEXT) :])
        hint = "; in formulas, write &amp; for & and &lt; for <" if "token" in error.getMessage() else ""
        place = f"{name}, line {error.getLineNumber()}"
        raise InputError(f"{place}: invalid XML: {error.getMessage()}, near {near}{hint}") from None
    return builder.open[0].children[0]
