"""Writes the manual's reference tables from the code: `python docs/tables.py`.

A table runs from its comment `<!-- docs/tables.py: NAME -->` to `<!-- end -->`, or to the end of the page.
"""

import argparse
import inspect
import re
import runpy
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from falsbench import cli
from falsbench.cli.commands import Commands
from falsbench.cli.models import add_command_on_a_model
from falsbench.readers.simulink.matlab import functions as matlab

ROOT = Path(__file__).parents[1]
CONF = ROOT / "conf"
_MADE = re.compile(r"(<!-- docs/tables\.py: (\w+) -->\n\n)(.*?)(?=\n?<!-- end -->|\Z)", re.DOTALL)
_SETTING = re.compile(r"( *)(\w+): *([^#]*?)(?: +# (.*))?")
_NO_SETTINGS = ("name", "label", "_target_", "optimizer")
_PUBLIC_MODULES = ("falsbench", "falsbench.report", "falsbench.sweep")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"

    return line(head) + "|---" * len(head) + "|\n" + "".join(map(line, rows))


def sentence(text: str) -> str:
    """A list of values, as in "step, linear or pchip", keeps its case."""
    return text if re.match(r"\w+,", text) else text[:1].upper() + text[1:]


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def commands(_: str) -> str:
    """A section for each command. The flags that change a model are listed once."""
    subparsers = argparse.ArgumentParser().add_subparsers()
    for module in vars(cli).values():
        if hasattr(module, "add_commands"):
            module.add_commands(Commands(subparsers))
    parsers = dict(sorted(subparsers.choices.items()))
    shared = _flags(add_command_on_a_model(Commands(subparsers), "any", "", lambda _: 0))
    on_a_model = [name for name, parser in parsers.items() if set(shared) <= set(_flags(parser))]
    sections = [f"## Flags for a model\n\nThese belong to {code(on_a_model)}.\n"]
    sections.append(table(("Flag", "Meaning"), shared))
    for name, parser in parsers.items():
        arguments = [_argument(action) for action in parser._actions if not action.option_strings]
        usage = " ".join(["falsbench", name, *arguments])
        sections.append(f"## {name}\n\n`{usage}`: {parser.description}. {parser.epilog or ''}".strip() + "\n")
        own = [row for row in _flags(parser) if name not in on_a_model or row not in shared]
        sections.append(table(("Flag", "Meaning"), own))
    return "\n".join(sections)


def _argument(action: argparse.Action) -> str:
    return f"{action.metavar}{'...' if action.nargs == '+' else ''}"


def _flags(parser: argparse.ArgumentParser) -> list[tuple[str, str]]:
    """A flag with neither a help nor a default shares the row before it."""
    rows: list[tuple[str, str]] = []
    for action in parser._actions:
        if not action.option_strings or action.dest == "help":
            continue
        value = "|".join(action.choices or ()) or action.metavar or action.dest.upper()
        flag = code([action.option_strings[0] + ("" if action.nargs == 0 else f" {value}")])
        if action.help or action.default is not None:
            rows.append((flag, sentence(action.help or f"default: {action.default}")))
        else:
            rows[-1] = (f"{rows[-1][0]}, {flag}", rows[-1][1])
    return rows


class Setting(NamedTuple):
    default: str
    meaning: str


def settings_in(path: Path) -> dict[str, Setting]:
    """A setting's meaning is the comment on its line."""
    found, group = {}, ""
    for match in filter(None, map(_SETTING.fullmatch, path.read_text(encoding="utf-8").splitlines())):
        indent, key, default, meaning = match.groups("")
        if not default:
            group = f"{key}."
        elif key not in _NO_SETTINGS:
            found[group + key if indent else key] = Setting(default, sentence(meaning))
    return found


def settings(_: str) -> str:
    found = settings_in(CONF / "config.yaml")
    rows = ((code([key]), code([default]), meaning) for key, (default, meaning) in found.items())
    return table(("Setting", "Default", "Meaning"), rows)


def models(_: str) -> str:
    meanings: dict[str, str] = {}
    for kind in ("file", "python", "fmu"):
        for key, setting in settings_in(CONF / f"model/{kind}.yaml").items():
            meanings.setdefault(key, setting.meaning)
    return table(("Setting", "Meaning"), ((f"`model.{key}`", meaning) for key, meaning in meanings.items()))


def _sections(group: str) -> Iterator[str]:
    """One for each class. Where several configs share it, a default that differs is given for each."""

    def target(path: Path) -> list[str]:
        return re.findall(r"_target_: (.*)", path.read_text(encoding="utf-8"))

    for _, alike in groupby(sorted(sorted((CONF / group).glob("*.yaml")), key=target), target):
        paths = list(alike)
        configs = [settings_in(path) for path in paths]
        yield f"### {code(path.stem for path in paths)}\n"
        about = paths[0].read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        yield f"{about if len(paths) == 1 else 'Defaults that differ are given in this order.'}\n"
        rows = []
        for key, setting in configs[0].items():
            defaults = [config[key].default for config in configs]
            shown = defaults if len(set(defaults)) > 1 else defaults[:1]
            rows.append((code([key]), code(shown), setting.meaning))
        yield table(("Setting", "Default", "Meaning"), rows)


def accepts_every_call_of(function: Callable[..., object], arguments: str) -> bool:
    """Whether a call that fits the list of arguments means the same to `function`."""
    promised = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    actual = inspect.signature(function).parameters
    by_position = [name for name, each in promised.items() if each.kind <= each.VAR_POSITIONAL]
    added = [each for name, each in actual.items() if name not in promised]
    return (
        list(actual)[: len(by_position)] == by_position
        and all(name in actual and _is_kept(each, actual[name]) for name, each in promised.items())
        and all(each.default is not each.empty or str(each).startswith("*") for each in added)
    )


def _is_kept(promised: inspect.Parameter, actual: inspect.Parameter) -> bool:
    is_widened = (promised.kind, actual.kind) == (promised.KEYWORD_ONLY, promised.POSITIONAL_OR_KEYWORD)
    has_its_default = promised.default in (promised.empty, actual.default)
    return (promised.kind == actual.kind or is_widened) and has_its_default


def functions(present: str) -> str:
    """The table is a promise, so it may only grow. Its second column is kept as it was written."""
    exported = [f"{module}.{name}" for module in _PUBLIC_MODULES for name in resolve_name(module).__all__]
    purposes = {}
    for name, arguments, purpose in re.findall(r"(?m)^\| `([\w.]+)\((.*)\)` \| (.*) \|$", present):
        if name not in exported or not accepts_every_call_of(_exported(name), arguments):
            raise ValueError(f"{name}({arguments}) is promised, and must keep working")
        purposes[name] = purpose
    for name in exported:
        if inspect.isfunction(function := _exported(name)):
            purposes.setdefault(name, (function.__doc__ or "").partition("\n")[0])
    return table(("Call", "For"), ((f"`{name}{_arguments(name)}`", text) for name, text in purposes.items()))


def _exported(name: str) -> Callable[..., object]:
    return resolve_name(":".join(name.rsplit(".", 1)))


def _arguments(name: str) -> str:
    def plain(each: inspect.Parameter) -> inspect.Parameter:
        default = str(each.default) if isinstance(each.default, str) else each.default  # it may be an enum
        return each.replace(annotation=each.empty, default=default)

    parameters = inspect.signature(_exported(name)).parameters.values()
    return str(inspect.Signature(list(map(plain, parameters)))).replace("'", '"')


def blocks(present: str) -> str:
    """The models in which a block was compared are kept, since finding them takes files that we lack."""
    rows = re.findall(r"(?m)^\| (.+?) \| (\w.*?) \|", present)
    compared = {title: names.split(", ") for title, names in rows}
    return runpy.run_path(str(ROOT / "experiments/simulink/block_table.py"))["table"](compared)


def matlab_functions(_: str) -> str:
    groups = {
        "Each element": matlab.elementary,
        "Making and arranging arrays": matlab.shapes,
        "Along a dimension": matlab.reductions,
        "Matrices and polynomials": matlab.algebra,
        "Interpolation": matlab.tables,
        "Linear systems, and values for blocks": matlab.control,
        "Structs, cells, text": matlab.containers,
    }
    names = {title: sorted(module.FUNCTIONS, key=str.casefold) for title, module in groups.items()}
    return table(("Group", "Names"), ((title, code([" ".join(own)])) for title, own in names.items()))


# Each is given the table as it stands on the page.
TABLES: dict[str, Callable[[str], str]] = {
    "commands": commands,
    "settings": settings,
    "models": models,
    "methods": lambda _: "\n".join(_sections("method")),
    "optimizers": lambda _: "\n".join(_sections("optimizer")),
    "functions": functions,
    "blocks": blocks,
    "matlab": matlab_functions,
}


def renewed(page: str) -> str:
    return _MADE.sub(lambda match: match[1] + TABLES[match[2]](match[3]), page)


if __name__ == "__main__":
    for path in (ROOT / "docs").glob("*.md"):
        path.write_text(renewed(path.read_text(encoding="utf-8")), encoding="utf-8")
