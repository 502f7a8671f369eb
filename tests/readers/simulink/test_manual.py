"""The manual's model is what the code makes."""

import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[3]
MOTOR = """
    Step Step | Time=1 | After=50
    Sum Sum <- Step, Motor | Inputs=+-
    [simulink/Continuous/PID Controller] PID~Controller <- Sum | Controller=PI | P=Kp | I=Ki
    Saturate Saturation <- PID~Controller | UpperLimit=12 | LowerLimit=-12
    TransferFcn Motor <- Saturation | Numerator=motor.gain | Denominator=[motor.lag 1] | line=speed
    Scope Scope <- Motor
"""


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_the_model_of_the_tutorial_is_this_diagram(draw):
    assert parts(ROOT / "docs/motor.slx") == parts(draw(MOTOR))
