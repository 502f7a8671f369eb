"""Print the oldest version that pyproject.toml allows of each dependency, as a file of constraints."""

import re
import tomllib
from itertools import chain
from pathlib import Path

_LOWER_BOUND = re.compile(r"(?P<name>[\w-]+)(\[.*\])?>=(?P<version>[\d.]+)")


def pins() -> list[str]:
    project = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text())["project"]
    requirements = chain(project["dependencies"], *project["optional-dependencies"].values())
    return [
        f"{bound['name']}=={bound['version']}" for bound in map(_LOWER_BOUND.match, requirements) if bound
    ]


if __name__ == "__main__":
    print("\n".join(pins()))
