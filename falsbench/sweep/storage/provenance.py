"""The software and the machine that a sweep ran on."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path

from falsbench.sweep.config.catalog import PACKAGE

_PACKAGES = ("falsbench", "numpy", "scipy", "numba", "llvmlite", "cma", "hydra-core", "joblib", "distributed")


def provenance() -> dict[str, object]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    in_checkout = (PACKAGE.parent / ".git").exists()
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "git": _git(PACKAGE.parent) if in_checkout else _installed_commit(),
        "git_of_working_folder": _git(Path.cwd()),
        "hardware": {
            "system": f"{platform.system()} {platform.release()}",
            "machine": platform.machine(),
            "processor": _processor(),
            "cores": os.cpu_count(),
            "memory_bytes": _memory(),
        },
    }


def _git(folder: Path) -> dict[str, object] | None:
    def ask(*words: str) -> str:
        command = ["git", "--no-optional-locks", *words]
        return subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL, timeout=10).decode()

    with suppress(OSError, ValueError, subprocess.SubprocessError):
        changes = ask("status", "--porcelain", "--untracked-files=no")
        return {"commit": ask("rev-parse", "HEAD").strip(), "modified": bool(changes)}
    return None


def _installed_commit() -> dict[str, object] | None:
    """pip notes the commit of an install from a git URL."""
    with suppress(PackageNotFoundError, KeyError, ValueError):
        origin = json.loads(distribution("falsbench").read_text("direct_url.json") or "{}")
        return {"commit": origin["vcs_info"]["commit_id"], "modified": False}
    return None


def _processor() -> str:
    # On Linux, `platform` does not know the processor's name.
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return platform.processor()


def _memory() -> int | None:
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return None
