"""Small FMUs of versions 2 and 3, built from C, which halve the SpO2 target to set the oxygen."""

import functools
import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pytest

import hil
from tests.support.firmware import require
from tests.support.needs import unavailable

try:
    import fmpy
except ImportError:
    unavailable("this needs FMPy")

# A target of 70 % makes it ask to end the simulation.
COMMON = "static double spo2, oxygen;"
SOURCES = {
    2: """
void *fmi2Instantiate(void) { return &spo2; }
int fmi2DoStep(void) { oxygen = spo2 / 2; return spo2 == 70 ? 2 : 0; }
int fmi2GetBooleanStatus(void *c, int kind, int *value) { *value = kind == 3; return 0; }
int fmi2SetReal(void *c, void *at, long n, double *values) { spo2 = *values; return 0; }
int fmi2GetReal(void *c, void *at, long n, double *values) { *values = oxygen; return 0; }
""",
    3: """
void *fmi3InstantiateCoSimulation(void) { return &spo2; }
int fmi3DoStep(void *c, double t, double h, _Bool fixed, _Bool *event, _Bool *end)
{ oxygen = spo2 / 2; *end = spo2 == 70; return 0; }
int fmi3SetFloat64(void *c, void *at, long n, double *values) { spo2 = *values; return 0; }
int fmi3GetFloat64(void *c, void *at, long n, double *values) { *values = oxygen; return 0; }
""",
}
DESCRIPTIONS = {
    2: """<fmiModelDescription fmiVersion="2.0" modelName="s" guid="s">
<CoSimulation modelIdentifier="s"/><DefaultExperiment stepSize="{step_s}"/><ModelVariables>
<ScalarVariable name="set_spo2_percent" valueReference="0" causality="input"><Real start="0"/>
</ScalarVariable>
<ScalarVariable name="dial_o2_percent" valueReference="1" causality="output"><Real/>
</ScalarVariable></ModelVariables><ModelStructure/></fmiModelDescription>""",
    3: """<fmiModelDescription fmiVersion="3.0" modelName="s" instantiationToken="s">
<CoSimulation modelIdentifier="s" fixedInternalStepSize="{step_s}"/><ModelVariables>
<Float64 name="set_spo2_percent" valueReference="0" causality="input" start="0"/>
<Float64 name="dial_o2_percent" valueReference="1" causality="output"/>{more}
</ModelVariables><ModelStructure><Output valueReference="1"/></ModelStructure>
</fmiModelDescription>""",
}
FLOW_XML = '<Float64 name="flow_ml_s" valueReference="2" causality="output"/>'


@functools.cache
def library(version):
    require("cc")
    header = Path(fmpy.__file__).with_name("c-code") / f"fmi{version}Functions.h"
    every = set(re.findall(r"TYPE +(fmi\d\w+);", header.read_text(encoding="utf-8")))
    source = COMMON + SOURCES[version]
    rest = (f"int {name}(void) {{ return 0; }}" for name in every if f"{name}(" not in source)
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-shared", "-fPIC", "-o", Path(folder, "s"), "-x", "c", "-"]
        subprocess.run(command, input=source + "".join(rest), text=True, check=True)
        return Path(folder, "s").read_bytes()


def fmu(tmp_path, version, step_s=0.001, more="", folder=None, binary=None):
    folder = folder or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    description = DESCRIPTIONS[version].format(step_s=step_s, more=more)
    with zipfile.ZipFile(tmp_path / "s.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        name = f"binaries/{folder}/s{fmpy.sharedLibraryExtension}"
        archive.writestr(name, binary or library(version))
    return tmp_path / "s.fmu"


@pytest.mark.parametrize(("more", "form"), [("", "supervisor"), (FLOW_XML, "ventilator")])
def test_an_fmu_of_version_3_can_turn_dials(bench, tmp_path, more, form):
    run = bench.run(controller=fmu(tmp_path, 3, more=more), duration_s=2.5)
    turns = [event["changes"] for event in run.recording.events if event["kind"] == "change"]
    assert turns == [{"bench.ventilator.o2_percent": 47}]
    assert run.recording.metadata["controller"]["form"] == form


@pytest.mark.parametrize("version", [2, 3])
def test_a_request_to_end_the_simulation_stops_the_run(bench, tmp_path, version):
    changes = {"bench.controller.target_spo2_percent": 70}
    with pytest.raises(hil.BenchFault, match="asked to end the simulation"):
        bench.run(controller=fmu(tmp_path, version), changes=changes, duration_s=2.5)


@pytest.mark.parametrize(("version", "step_s"), [(2, 0.3), (3, 2)])
def test_a_fixed_step_must_divide_the_period(bench, tmp_path, version, step_s):
    with pytest.raises(hil.BenchFault, match=f"fixed step of {step_s} s, .* period of 1 s"):
        bench.run(controller=fmu(tmp_path, version, step_s), duration_s=2.5)


def test_a_binary_for_another_processor_is_refused(bench, tmp_path):
    on_arm = fmpy.architecture == "aarch64"
    other, elf, pe, mach = ("x86_64", 62, 0x8664, 7) if on_arm else ("aarch64", 183, 0xAA64, 12)
    for header in (
        b"\x7fELF" + bytes(14) + elf.to_bytes(2, "little"),
        b"MZ" + bytes(58) + b"\x40\0\0\0PE\0\0" + pe.to_bytes(2, "little"),
        b"\xcf\xfa\xed\xfe" + bytes([mach, 0, 0, 1]),
    ):
        with pytest.raises(hil.InputError, match=f"one for the {other} processor"):
            bench.run(controller=fmu(tmp_path, 2, binary=header))
    with pytest.raises(hil.InputError, match=f"It has {other}-{fmpy.system}"):
        bench.run(controller=fmu(tmp_path, 3, folder=f"{other}-{fmpy.system}", binary=b"?"))
