import pytest

from falsbench.readers.loading import load_model

OVEN = """\
name: oven
description: Température du four
variables: [x, v]
parameters: {k: 0.001, top: 21.5}
horizon: 10
modes:
  on:
    flow: {x: -k * x^2 + v, v: 0}
    invariant: x <= top
    transitions:
      - guard: x >= top
        to: arrêt
        reset: {v: -0.25}
  arrêt:
    flow:
      x: -1.5
      v: 0
init:
  mode: on
  box: {x: [-1.5, 20.5], v: 1}
unsafe:
  where: x <= -2
"""


@pytest.fixture
def oven():
    """The text of a small model, for a test to alter."""
    return OVEN


@pytest.fixture
def load_text(tmp_path):
    def load(content, file="m.yaml", **overrides):
        path = tmp_path / file
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_model(path, **overrides)

    return load
