"""Builds the FMU of `models/store.yaml`, in which y' = u. It needs a C compiler and FMPy."""

import re
import subprocess
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy

SOURCE = """
#include <stdlib.h>
#include <string.h>
enum { U, Y, COUNT };
void *fmi2Instantiate(void) { return calloc(COUNT, sizeof(double)); }
void fmi2FreeInstance(double *values) { free(values); }
int fmi2Reset(double *values) { memset(values, 0, COUNT * sizeof(double)); return 0; }
int fmi2DoStep(double *values, double time, double step) { values[Y] += step * values[U]; return 0; }
int fmi2GetReal(double *values, unsigned *which, size_t count, double *got) {
    while (count--) got[count] = values[which[count]];
    return 0;
}
int fmi2SetReal(double *values, unsigned *which, size_t count, double *given) {
    while (count--) values[which[count]] = given[count];
    return 0;
}
"""
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="store" guid="store">
<CoSimulation modelIdentifier="store" canHandleVariableCommunicationStepSize="true"/>
<DefaultExperiment stopTime="2" stepSize="0.1"/>
<ModelVariables>
<ScalarVariable name="u" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
<ScalarVariable name="y" valueReference="1" causality="output" initial="exact">
<Real start="0"/></ScalarVariable>
</ModelVariables>
<ModelStructure><Outputs><Unknown index="2"/></Outputs></ModelStructure>
</fmiModelDescription>"""


def build(path):
    header = (Path(fmpy.__file__).parent / "c-code/fmi2Functions.h").read_text()
    idle = set(re.findall(r"#define (fmi2\w+)\s+fmi2FullName", header)) - set(re.findall(r"\w+", SOURCE))
    with TemporaryDirectory() as folder:
        source, binary = Path(folder, "store.c"), Path(folder, "store" + fmpy.sharedLibraryExtension)
        source.write_text(SOURCE + "".join(f"int {name}(void) {{ return 0; }}\n" for name in sorted(idle)))
        subprocess.run(["cc", "-w", "-s", "-shared", "-fPIC", str(source), "-o", str(binary)], check=True)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(binary, f"binaries/{fmpy.platform}/{binary.name}")
            archive.writestr("modelDescription.xml", DESCRIPTION)
    return path
