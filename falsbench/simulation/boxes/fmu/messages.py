"""What passes between the search and the process of an FMU. Names are those of whole variables."""

from typing import NamedTuple

import numpy as np

PULSE = "pulse"  # the file in which the host counts its steps, so that a hang shows


class Request(NamedTuple):
    times: np.ndarray  # a time is repeated where an input jumps
    inputs: dict[str, np.ndarray]  # a row for each time, and a column for each element
    parameters: dict[str, list[float]]
    outputs: list[str]
    step: float


class Reply(NamedTuple):
    times: np.ndarray
    outputs: dict[str, np.ndarray]  # as the inputs
    error: str = ""  # why it ended before the last time
    is_stop: bool = False  # the FMU itself asked for that
    is_spent: bool = False  # nothing was simulated, since the instance could not be reset
