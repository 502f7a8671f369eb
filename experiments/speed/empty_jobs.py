"""Stock Hydra on falsbench's configs, with jobs that only leave a mark."""

from pathlib import Path

import hydra
from omegaconf import DictConfig


@hydra.main(config_path="../../conf", config_name="config", version_base=None)
def job(config: DictConfig) -> None:
    Path(f"{config.seed}.done").touch()


if __name__ == "__main__":
    job()
