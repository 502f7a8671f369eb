"""What the `hydra` node of a config asks for. Each setting in it takes effect, or is refused by name."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from falsbench.errors import InputError
from falsbench.sweep.config.interpolation import Config
from falsbench.sweep.storage.record import flatten

FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
HYDRAS_FOLDER = re.compile(r"\$\{hydra[:.](run\.dir|sweep\.dir|runtime\.output_dir)\}")

_LOGGING = ("job_logging", "hydra_logging")
_FILLED_IN_BY_HYDRA = ("runtime", "overrides", "job.override_dirname", "job.config_name", "job.name")
# What a sweep without Hydra's jobs does anyway. A folder of "." is the idiom for making none.
_TRUE_ALREADY = {"output_subdir": None, "job.chdir": False, "run.dir": ".", "sweep.dir": "."}
_NEED_NO_JOBS = ("run.dir", "sweep.dir", "sweeper.params", "mode", "searchpath", "job.config", "hydra_help")
_REFUSED_WITHOUT_LAUNCHER = {
    ("job.chdir",): "runs are made in the working folder; out= says where their results go",
    ("job.env_set", "job.env_copy"): "workers inherit the environment, so set the variable in your shell",
    ("verbose", *_LOGGING): "runs are made in worker processes, which Hydra's logging does not reach",
}


@dataclass(frozen=True)
class HydraSettings:
    changed: Mapping[str, object]  # by dotted key, what is not Hydra's default
    choices: Mapping[str, str]  # such as hydra/launcher: basic
    node: Config
    has_launcher: bool
    multirun: bool

    @classmethod
    def read(cls, node: Config, default: Config, typed: Collection[str], multirun: bool) -> "HydraSettings":
        """`typed` holds the keys of the command line."""
        choices = {
            k: name for k, name in node["runtime"]["choices"].items() if k.startswith("hydra/") and name
        }
        silent = [key for key in _LOGGING if choices.get(f"hydra/{key}") in ("none", "disabled")]
        usual = flatten(default)
        changed = {
            key: value
            for key, value in flatten(node).items()
            if value != usual.get(key)
            and (key, value) not in _TRUE_ALREADY.items()
            and not _is_under(key, (*_FILLED_IN_BY_HYDRA, *silent))
        }
        has_launcher = choices.get("hydra/launcher") != "basic" or "hydra/launcher" in typed
        return cls(changed, choices, node, has_launcher, multirun or "MULTIRUN" in str(node["mode"]))

    def check(self) -> None:
        if self.choices.get("hydra/sweeper") != "basic":
            raise InputError("hydra/sweeper: only Hydra's basic sweeper, a grid, is supported")
        for key in self.changed:
            if _is_under(key, ["help"]):
                raise InputError(f"hydra.{key}: falsbench prints its own help")
            for keys, reason in _REFUSED_WITHOUT_LAUNCHER.items():
                if _is_under(key, keys) and not self.has_launcher:
                    raise InputError(f"hydra.{key}: has no effect here, because {reason}")

    def require_same(self, other: "HydraSettings") -> None:
        ours, theirs = (flatten({"hydra": each.changed, **each.choices}) for each in (self, other))
        for key in {**ours, **theirs}:
            if ours.get(key) != theirs.get(key):
                raise InputError(f"{key}: this belongs to the whole sweep, not to one case")

    @property
    def needs_jobs(self) -> bool:
        """Whether Hydra must make a job of each case, as launchers and callbacks require."""
        return self.has_launcher or not all(_is_under(key, _NEED_NO_JOBS) for key in self.changed)

    @property
    def grid(self) -> list[str]:
        """`hydra.sweeper.params`, as overrides."""
        params = flatten(self.node["sweeper"].get("params") or {})
        return [f"{key}={'null' if text is None else text}" for key, text in params.items()]

    def results_folder(self, out: object, typed: Collection[str]) -> object:
        """Hydra's output folder is another name for `out`. What was typed goes before what a file says."""
        given = [key for key in FOLDERS if key.removeprefix("hydra.") in self.changed]
        if not (given := [key for key in given if key in typed] or given):
            return out
        key = given[-1 if self.multirun or self.has_launcher else 0]
        folder = self.changed[key.removeprefix("hydra.")]
        if out is None:
            return folder
        if HYDRAS_FOLDER.search(str(out)):
            return HYDRAS_FOLDER.sub(lambda _: str(folder), str(out))
        is_for_launcher = self.has_launcher and key == "hydra.sweep.dir"
        if is_for_launcher or "${out}" in str(folder) or folder == out:
            return out
        if (key in typed) == ("out" in typed):
            raise InputError(f"{key}: both this and out name the results folder; give one of them")
        return folder if key in typed else out


def _is_under(key: str, parents: Collection[str]) -> bool:
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)
