"""The reader of SpaceEx models: an XML file of components, and a cfg file of settings."""

from falsbench.readers.spaceex.reader import read_spaceex
from falsbench.readers.spaceex.settings import find_cfg

__all__ = ["find_cfg", "read_spaceex"]
