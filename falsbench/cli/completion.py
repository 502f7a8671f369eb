"""Tab completion for the `falsbench` command, installed and queried with Hydra's flag `-sc`."""

import os
from argparse import ArgumentParser
from collections.abc import Sequence
from contextlib import suppress
from glob import escape, glob

from falsbench.errors import InputError, unknown
from falsbench.sweep.config.catalog import GROUPS, Catalog

_BASH = """\
_falsbench_complete() {
    local line="${COMP_LINE:0:COMP_POINT}" IFS=$'\\n'
    COMPREPLY=($(COMP_LINE="$line" falsbench run -sc query=bash 2>/dev/null))
    # The shell takes what follows an = for a word of its own.
    if [[ $COMP_WORDBREAKS == *=* && ${line##* } == *=* ]]; then COMPREPLY=("${COMPREPLY[@]#*=}"); fi
}
complete -o nospace -o default -F _falsbench_complete falsbench"""
_FISH = "complete -c falsbench -a '(env COMP_LINE=(commandline -cp) falsbench run -sc query=fish)'"
_INSTALL = {"bash": _BASH, "zsh": f"autoload -Uz bashcompinit && bashcompinit\n{_BASH}", "fish": _FISH}
_UNINSTALL = {
    "bash": "complete -r falsbench",
    "zsh": "compdef -d falsbench",
    "fish": "complete -e -c falsbench",
}


def answer(words: Sequence[str]) -> str:
    """What to print for `install=SHELL`, `uninstall=SHELL` or `query=SHELL`."""
    action, _, shell = " ".join(words).partition("=")
    if action not in ("install", "uninstall", "query"):
        raise InputError('--shell-completion: write it as in eval "$(falsbench run -sc install=bash)"')
    if shell not in _INSTALL:
        raise InputError(f"--shell-completion: {unknown('shell', shell, _INSTALL)}")
    if action == "query":
        return "\n".join(_completions(os.environ.get("COMP_LINE", "")))
    return (_INSTALL if action == "install" else _UNINSTALL)[shell]


def _completions(line: str) -> list[str]:
    """For the last word of the line. With none, the shell offers files."""
    *before, word = line.split(" ")
    before = list(filter(None, before))
    if before[1:2] != ["run"]:
        return []
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", nargs="?")
    parser.add_argument("--config-name", "-cn", nargs="?")
    flags, others = parser.parse_known_args(before[2:])
    if before[-1] in ("--config-dir", "-cd", "--config-name", "-cn"):
        return []
    catalog, (key, equals, value) = Catalog(flags.config_dir), word.partition("=")
    if equals and key.lstrip("+") in GROUPS:
        listed, comma, _ = value.rpartition(",")
        found = [f"{key}={listed}{comma}{name}" for name in catalog.names(key.lstrip("+"))]
    elif equals:
        found = [f"{key}={path}" for path in _paths(value)]
    else:
        settings = [other for other in others if not other.startswith("-")]
        found = [f"{group}=" for group in GROUPS] + (_paths(word) if word else [])
        with suppress(InputError):  # the line is not finished
            found += [f"{key}=" for key in _keys(catalog, flags.config_name or "config", settings)]
    return sorted({each for each in found if each.startswith(word)})


def _paths(start: str) -> list[str]:
    return [path + "/" * os.path.isdir(path) for path in glob(f"{escape(start)}*")]


def _keys(catalog: Catalog, config_name: str, words: Sequence[str]) -> set[str]:
    from falsbench.sweep.config.composer import Composer
    from falsbench.sweep.config.overrides import parse_overrides
    from falsbench.sweep.config.plan import compose_all
    from falsbench.sweep.storage.record import flatten

    configs, _ = compose_all(Composer(catalog, config_name), parse_overrides(words, catalog))
    keys = {key for config in configs for key in flatten({**config, "hydra": {}})}
    return {key for key in keys if not key.endswith("_target_")}
