"""What is wrong with a config, as a short message that names the key."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from falsbench.errors import InputError, unknown
from falsbench.readers.text import is_utf8
from falsbench.sweep.config.catalog import CONF
from falsbench.sweep.storage.record import flatten


class UnknownSetting(InputError):
    def __init__(self, key: str, config: Mapping[str, object]) -> None:
        self.key, group = key, key.split(".")[0]
        name = node.get("name") if isinstance(node := config.get(group), dict) else None
        super().__init__(_unknown_setting(key, config) + (f" ({group}={name})" if name else ""))


@contextmanager
def config_errors(folder: Path | None = None) -> Iterator[None]:
    """Hydra's and OmegaConf's errors as short InputErrors. `folder` holds the user's configs."""
    try:
        yield
    except UnicodeDecodeError:
        # The error does not name its file.
        files = (str(path) for path in (folder or CONF).rglob("*.yaml") if not is_utf8(path.read_bytes()))
        raise InputError(f"{next(files, 'config')}: Hydra reads only UTF-8; save the file as that") from None
    except InputError:
        raise
    except YAMLError as error:
        raise InputError(" ".join(str(error).split())) from None
    except (HydraException, OmegaConfBaseException, OSError, ValueError) as error:
        cause = error if str(error) else error.__cause__
        lines = str(cause).split("\n\n")[0].split("\n    full_key")[0].split("\nSearch path")[0]
        key = getattr(cause, "full_key", None)
        raise InputError(f"{key or 'config'}: {' '.join(lines.split())}") from None


def _unknown_setting(key: str, config: Mapping[str, object]) -> str:
    config = {name: value for name, value in config.items() if name != "hydra" or key.startswith("hydra.")}
    keys = [name for name in flatten(config) if not name.endswith("_target_")]
    group, _, rest = key.partition(".")
    if rest and isinstance(config.get(group), dict):
        siblings = [name.partition(".")[2] for name in keys if name.startswith(f"{group}.")]
        return f"{key}: {unknown('setting', rest, siblings)}"
    if elsewhere := [name for name in keys if name.endswith(f".{key}")]:
        return f"unknown setting {key!r}; did you mean {elsewhere[0]!r}?"
    if len(key) == 1:
        return f"unknown setting {key!r}; a method's settings are written method.{key}="
    return unknown("setting", key, keys if rest else config)
