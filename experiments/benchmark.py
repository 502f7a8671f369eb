"""The speed benchmark: `make bench`, or name some of its parts. It prints tables of ratios in Markdown."""

import argparse
import os
import platform
from importlib.metadata import version

from speed import (
    boxes,
    commands,
    compilation,
    delays,
    engine,
    growth,
    loops,
    monitor,
    search,
    stiff,
    testing,
    witness,
)

PARTS = {
    "engine": engine.rows,
    "loops": loops.rows,
    "delays": delays.rows,
    "stiff": stiff.rows,
    "commands": commands.rows,
    "compilation": compilation.rows,
    "monitor": monitor.rows,
    "boxes": boxes.rows,
    "growth": growth.rows,
    "search": search.rows,
    "testing": testing.rows,
    "witness": witness.rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "scipy", "heyoka", "hydra-core"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    for part in parts:
        rows = PARTS[part]()
        heading = next(rows)
        print(f"\n| {' | '.join(heading)} |\n{'|---' * len(heading)}|")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
