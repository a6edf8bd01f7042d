"""Builds ventilator.fmu in the present folder. It needs a C compiler, and FMPy for its headers.

python build_fmu.py && hil check trigger --fast --controller ventilator.fmu
"""

import os
import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy

HERE = Path(__file__).parent
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="ventilator" guid="vent-hil-example">
<CoSimulation modelIdentifier="ventilator"/>
<ModelVariables>{variables}</ModelVariables>
<ModelStructure>
<Outputs>{outputs}</Outputs><InitialUnknowns>{outputs}</InitialUnknowns>
</ModelStructure>
</fmiModelDescription>
"""


def description():
    halves = (HERE / "ventilator.h").read_text(encoding="utf-8").split("#define OUTPUTS")
    inputs, outputs = (re.findall(r"\bX\((\w+)\)", half) for half in halves)
    kinds = dict.fromkeys(inputs, ("input", ' start="0"')) | dict.fromkeys(outputs, ("output", ""))
    return DESCRIPTION.format(
        variables="\n".join(
            f'<ScalarVariable name="{name}" valueReference="{place}" causality="{kind}">'
            f"<Real{start}/></ScalarVariable>"
            for place, (name, (kind, start)) in enumerate(kinds.items())
        ),
        outputs="".join(f'<Unknown index="{n + 1}"/>' for n in range(len(inputs), len(kinds))),
    )


with tempfile.TemporaryDirectory() as folder:
    library = Path(folder, "ventilator" + fmpy.sharedLibraryExtension)
    headers, sources = Path(fmpy.__file__).with_name("c-code"), ["fmu.c", "ventilator.c"]
    command = [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", f"-I{headers}", *sources]
    subprocess.run([*command, "-lm", "-o", library], cwd=HERE, check=True)
    with zipfile.ZipFile("ventilator.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", description())
        fmu.write(library, f"binaries/{fmpy.platform}/{library.name}")
