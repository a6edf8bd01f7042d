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
SOURCES = ("fmu.c", "ventilator.c", "sensors.c", "leak.c", "alarms.c")
UNUSED = ("flow_ml_s", "alarm_other", "shown_mean_cmh2o", "shown_plateau_cmh2o")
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
    header = (HERE / "hil_controller.h").read_text(encoding="utf-8")
    lists = re.split(r"#define HIL_(?:INPUTS|OUTPUTS|DIALS)\(.*", header)[1:3]
    inputs, outputs = (re.findall(r"\bF\((\w+)\)", each) for each in lists)
    kinds = dict.fromkeys(inputs, ("input", ' start="0"')) | dict.fromkeys(outputs, ("output", ""))
    ports = [(name, place, *kinds[name]) for place, name in enumerate(kinds) if name not in UNUSED]
    return DESCRIPTION.format(
        variables="\n".join(
            f'<ScalarVariable name="{name}" valueReference="{place}" causality="{kind}">'
            f"<Real{start}/></ScalarVariable>"
            for name, place, kind, start in ports
        ),
        outputs="".join(f'<Unknown index="{n + 1}"/>' for n in range(len(inputs), len(ports))),
    )


with tempfile.TemporaryDirectory() as folder:
    library = Path(folder, "ventilator" + fmpy.sharedLibraryExtension)
    headers = Path(fmpy.__file__).with_name("c-code")
    command = [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", f"-I{headers}", *SOURCES]
    subprocess.run([*command, "-lm", "-o", library], cwd=HERE, check=True)
    with zipfile.ZipFile("ventilator.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", description())
        fmu.write(library, f"binaries/{fmpy.platform}/{library.name}")
