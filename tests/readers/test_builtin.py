from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from falsbench.evaluation.api import simulate
from falsbench.model.system import State
from falsbench.readers.loading import builtin_models, load_model, snapshot
from falsbench.simulation.simulator import simulator_for

ROOT = Path(__file__).parents[2]
WITNESSES = {
    "nav16": ([0.5547, 3.4944, 1.7184, 0.8177], 4.3),
    "nav30_p": ([4.92359, 21.29266, -0.87907, -0.98199], 15.3),
    "nav30_q": ([4.95014, 21.03053, -0.86778, -0.94437], 12.6),
    "nav30_r": ([4.74599, 21.68741, -0.97026, -0.62468], 17.0),
    "nav30_s": ([4.70406, 21.80802, 0.90287, 0.68619], 30.2),
    "vanderpol": ([0.39872, -0.387435], 0.601),
    "brusselator": ([0.999978, 1.94379], 5.04),
    "lorenz": ([-1.728333, -1.485771, 1.980107], 9.514),
    "bouncing_ball": ([0.068042, 3.398686, 9.999927, 4.996647], 32.997),
    "room_heating": ([19.005631, 19.905422, 19.099614], 1.807),
    "narrow_gate": ([0.0, -0.561618, -0.264196], 8.5),
    "slow_wear": ([19.831062, 0.0, 0.115784, 4.373072], 358.842),
}


def test_every_model_has_a_witness_or_is_a_control():
    arch = ("at", "cc", "nn", "sc", "afc", "pm", "f16")
    assert set(builtin_models()) == {*WITNESSES, "nav16_tight", "laub_loomis", *arch}


@pytest.mark.parametrize("name", WITNESSES)
def test_the_known_witness_leads_from_init_into_unsafe(name):
    model, (values, time) = load_model(name), WITNESSES[name]
    system = model.system
    start = system.state(values, model.init[0].mode)
    assert system.contains(system.init, start)
    assert not system.contains(system.unsafe, start)
    trajectory = simulator_for(model).run(start, time)
    assert trajectory.status == "done"
    assert system.contains(system.unsafe, trajectory.end)
    assert time <= model.horizon


def test_nav16_has_the_reference_trajectory():
    end = simulate(load_model("nav16"), *WITNESSES["nav16"])
    assert end.mode == "cell_3_1"
    assert end.state == pytest.approx([3.50440852, 1.39183983, 0.08410996, -0.94657972], abs=2e-8)


@pytest.mark.parametrize(("name", "size"), [("nav16", 1.0), ("nav16_tight", 0.5)])
def test_the_semi_axes_of_nav16(name, size):
    system = load_model(name).system
    for regions, center in ((system.init, [0.5, 3.5, 0, 0]), (system.unsafe, [3.5, 1.5, 0, 0])):
        mode = system.mode_index[regions[0].mode]
        for axis in size * np.diag([0.2, 0.2, 2, 2]):
            assert system.contains(regions, State(mode, center + 0.999 * axis))
            assert not system.contains(regions, State(mode, center + 1.001 * axis))


@pytest.mark.parametrize("names", [["nav16", "nav16_tight"], ["nav30_p", "nav30_q", "nav30_r", "nav30_s"]])
def test_tasks_on_one_grid_have_the_same_modes(names):
    assert all(load_model(name).modes == load_model(names[0]).modes for name in names[1:])


@pytest.mark.parametrize("name", builtin_models())
def test_each_model_has_a_config(name):
    config = OmegaConf.to_container(OmegaConf.load(ROOT / "conf" / "model" / f"{name}.yaml"))
    model = snapshot(config).load()
    assert (model.name, model.notes) == (name, ())
