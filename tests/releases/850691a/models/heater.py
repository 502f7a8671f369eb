"""A simulator from input signals to output signals."""

import numpy as np

import falsbench


def run(times, inputs, parameters):
    heat = np.zeros(len(times))
    for k, step in enumerate(np.diff(times)):
        heat[k + 1] = heat[k] + step * (parameters["gain"] * inputs["power"][k] - heat[k])
    return {"heat": heat}


model = falsbench.signal_model(
    run,
    name="heater",
    inputs={"power": {"range": [0, 1], "pieces": 2}},
    outputs=["heat"],
    parameters={"gain": [1, 2]},
    horizon=4,
    step=0.05,
    requirements={"cool": "always(heat < 1.5)"},
)
