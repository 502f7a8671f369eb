"""The models, methods, optimizers and experiments that can be chosen by name."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from falsbench.errors import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUPS = ("model", "method", "optimizer", "experiment")
PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds conf/ and experiments/ inside the package; a checkout holds them beside it.
_HOME = PACKAGE if (PACKAGE / "conf").is_dir() else PACKAGE.parent
CONF = _HOME / "conf"


def built_in(group: str) -> dict[str, Path]:
    return _configs(_HOME / "experiments" if group == "experiment" else CONF / group)


@cache
def installed(group: str) -> dict[str, "EntryPoint"]:
    """What other packages offer under the entry points `falsbench.methods` and `falsbench.optimizers`."""
    if group not in ("method", "optimizer"):
        return {}
    from importlib.metadata import entry_points  # not before the first worker has started

    return {point.name: point for point in entry_points(group=f"falsbench.{group}s")}


class Catalog:
    """Built-in names go first, then those in `config_dir`, then entry points."""

    def __init__(self, config_dir: str | None = None) -> None:
        self.config_dir = None if config_dir is None else Path(config_dir).expanduser().resolve()
        if self.config_dir and not self.config_dir.is_dir():
            raise InputError(f"--config-dir: no such folder: {config_dir}")

    def files(self, group: str) -> dict[str, Path]:
        return {**self._own(group), **built_in(group)}

    def names(self, group: str) -> list[str]:
        return sorted({*self.files(group), *installed(group)})

    def describe(self, group: str, name: str) -> str:
        """A config's first comment line."""
        if name not in self.files(group):
            return f"installed: {installed(group)[name].value}"
        lines = self.files(group)[name].read_text(encoding="utf-8-sig", errors="replace").splitlines()
        comments = (line.lstrip("# ") for line in lines if line.startswith("#") and "@package" not in line)
        return next(comments, "")

    def ignored(self) -> list[str]:
        """A message for each of the user's configs that Hydra would pass over in silence."""
        if self.config_dir is None or self.config_dir == CONF:
            return []
        messages = [
            f"{path} is ignored, because a built-in {group} has that name; rename it"
            for group in GROUPS
            for name, path in self._own(group).items()
            if name in built_in(group)
        ]
        if (primary := self.config_dir / "config.yaml").exists():
            messages.append(f"{primary} is ignored; rename it, and choose it with --config-name")
        for group in GROUPS:
            for path in (self.config_dir / group).glob("*.yml"):
                messages.append(f"{path} is ignored, because Hydra reads only files that end in .yaml")
        return messages

    def code_folders(self) -> list[str]:
        """Where a `_target_` of the user's is looked for, after the installed packages."""
        folders = [self.config_dir, self.config_dir.parent] if self.config_dir else []
        return [str(folder) for folder in (*folders, Path.cwd())]

    def _own(self, group: str) -> dict[str, Path]:
        return _configs(self.config_dir / group) if self.config_dir else {}


def _configs(folder: Path) -> dict[str, Path]:
    """Without those that start with an underscore, which only hold what others share."""
    return {path.stem: path for path in sorted(folder.glob("[!_.]*.yaml"))}
