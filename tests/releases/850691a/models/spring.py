"""A simulator that can start from any state."""

import numpy as np

import falsbench


def simulate(mode, state, duration):
    times = np.linspace(0, duration, 61)
    cos, sin = np.cos(times), np.sin(times)
    return times, np.column_stack([state[0] * cos + state[1] * sin, state[1] * cos - state[0] * sin])


model = falsbench.black_box_model(
    simulate,
    name="spring",
    variables=["x", "v"],
    init={"box": {"x": [0, 1], "v": [0, 1]}},
    unsafe="x <= -1.2",
    bounds={"x": [-2, 2], "v": [-2, 2]},
    horizon=6,
)
