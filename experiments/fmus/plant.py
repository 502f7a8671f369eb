"""Builds plant.c into an FMU: `python plant.py plant.fmu`. It needs a C compiler and FMPy."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy

SOURCE = Path(__file__).with_suffix(".c")
FAULTS = ("none", "crash", "exit", "hang", "nan", "discard", "stop", "random", "no_reset")

# Name, value reference, type, attributes of the variable, and attributes of its type.
_STATE = 'causality="{}" initial="exact"'
_VARIABLES = [
    ("u", 1, "Real", 'causality="input"', 'start="0" min="0" max="1"'),
    ("lag.gain", 2, "Real", 'causality="parameter" variability="fixed"', 'start="1" min="0"'),
    ("lag.x", 3, "Real", _STATE.format("local"), 'start="0"'),
    ("h", 4, "Real", _STATE.format("output"), 'start="1"'),
    ("v", 5, "Real", _STATE.format("local"), 'start="0"'),
    ("der(lag.x)", 6, "Real", "", 'derivative="3"'),
    ("der(h)", 7, "Real", "", 'derivative="4"'),
    ("der(v)", 8, "Real", "", 'derivative="5"'),
    ("y", 9, "Real", 'causality="output" description="The lag"', ""),
    ("echo", 10, "Real", 'causality="output"', ""),
    ("fault", 20, "Integer", 'causality="parameter" variability="fixed"', 'start="0"'),
    ("gear", 21, "Integer", 'causality="input" variability="discrete"', 'start="1" min="1" max="4"'),
    ("shifted", 22, "Integer", 'causality="output" variability="discrete"', ""),
    ("boost", 23, "Boolean", 'causality="input" variability="discrete"', 'start="false"'),
    ("boosted", 24, "Boolean", 'causality="output" variability="discrete"', ""),
    (
        "level",
        25,
        "Enumeration",
        'causality="input" variability="discrete"',
        'declaredType="Level" start="1"',
    ),
]
_ITEMS = '<Item name="low" value="1"/><Item name="mid" value="3"/><Item name="high" value="7"/>'
_ARRAYS = """
<Float64 name="pair" valueReference="11" causality="input" start="0 0" min="0" max="2"><Dimension start="2"/>
</Float64><Float64 name="ones" valueReference="12" causality="output"><Dimension start="2"/></Float64>
<Float64 name="time" valueReference="0" causality="independent"/>"""


def build(path: Path, version: int = 2, fixed_step: bool = False) -> Path:
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with TemporaryDirectory() as folder:
        source, binary = Path(folder, "plant.c"), Path(folder, "plant" + fmpy.sharedLibraryExtension)
        source.write_text(SOURCE.read_text() + _stubs(version))
        command = ["cc", "-O2", "-w", "-shared", "-fPIC", f"-DFMI={version}", source, "-o", binary, "-lm"]
        subprocess.run(list(map(str, command)), check=True)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(binary, f"binaries/{platform}/{binary.name}")
            archive.writestr("modelDescription.xml", _description(version, fixed_step))
    return path


def _stubs(version: int) -> str:
    """An FMU must export every function of the standard. The ones that this lacks answer with an error."""
    header = (Path(fmpy.__file__).parent / f"c-code/fmi{version}Functions.h").read_text()
    own = re.sub(r"F\((\w+)\)", rf"fmi{version}\1", SOURCE.read_text())
    names = set(re.findall(rf"#define (fmi{version}\w+)\s+fmi{version}FullName", header))
    return "".join(f"int {name}(void) {{ return ERROR; }}\n" for name in names - set(re.findall(r"\w+", own)))


def _description(version: int, fixed_step: bool) -> str:
    steps = f'canHandleVariableCommunicationStepSize="{str(not fixed_step).lower()}"'
    if version == 2:
        head, kinds = 'guid="plant" numberOfEventIndicators="1"', ""
        types = f'<SimpleType name="Level"><Enumeration>{_ITEMS}</Enumeration></SimpleType>'
        variables = [
            f'<ScalarVariable name="{name}" valueReference="{vr}" {own}><{kind} {typed}/></ScalarVariable>'
            for name, vr, kind, own, typed in _VARIABLES
        ]
        structure = "<Derivatives>" + "".join(f'<Unknown index="{k}"/>' for k in (6, 7, 8)) + "</Derivatives>"
    else:
        head, kinds = 'instantiationToken="plant"', 'needsCompletedIntegratorStep="true"'
        types = f'<EnumerationType name="Level">{_ITEMS}</EnumerationType>'
        renamed = {"Real": "Float64", "Integer": "Int32"}
        variables = [
            f'<{renamed.get(kind, kind)} name="{name}" valueReference="{vr}" {own} {typed}/>'
            for name, vr, kind, own, typed in _VARIABLES
        ] + [_ARRAYS]
        structure = "".join(f'<ContinuousStateDerivative valueReference="{k}"/>' for k in (6, 7, 8))
        structure += '<EventIndicator valueReference="4"/>'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="plant" {head}>
<ModelExchange modelIdentifier="plant" {kinds}/><CoSimulation modelIdentifier="plant" {steps}/>
<TypeDefinitions>{types}</TypeDefinitions><DefaultExperiment stopTime="5" stepSize="0.05"/>
<ModelVariables>{"".join(variables)}</ModelVariables><ModelStructure>{structure}</ModelStructure>
</fmiModelDescription>"""


if __name__ == "__main__":
    build(Path(sys.argv[1]))
