"""What the parsers of all commands share."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace, _SubParsersAction
from collections.abc import Callable
from typing import NamedTuple


class Commands(NamedTuple):
    subparsers: _SubParsersAction[ArgumentParser]

    def add(self, name: str, about: str, handler: Callable[[Namespace], int]) -> ArgumentParser:
        """The handler returns the exit status."""
        parser = self.subparsers.add_parser(name, help=about, description=about)
        parser.set_defaults(handler=handler)
        return parser
