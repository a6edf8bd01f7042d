"""A sample of `hil check ventilator`: our ventilators pass it, and seeded faults fail it.

benchmarks/seeded_faults.py runs every fault.
"""

from pathlib import Path

import pytest

import hil
from benchmarks.seeded_faults import FAULTS, RARE, SOURCE
from tests.support.controllers import EXAMPLES, VENTILATOR

SAMPLE = {
    "PressureLimitIsFixed": ("adult-pressure-high-at-20", "ALM-PRESSURE-HIGH-SOUNDS"),
    "NoReleaseWhenObstructed": (
        "neonatal-obstruction-expiratory-limb-pc",
        "STD-OBSTRUCTION-RELEASE",
    ),
    "StopsAfterDisconnection": ("neonatal-disconnection-vc", "STD-VENTILATION"),
    "DialRestartsTheBreath": ("neonatal-vc-tidal-volume", "STD-PERIOD"),
    "LargeFifthBreath": ("vc-9", "STD-VOLUME"),
    "TrustsTheAirwayPressure": ("neonatal-sensor-paw-offset", "ALM-SENSOR-SOUNDS"),
    "LeakTriggersBreaths": ("neonatal-leak-normal", "LEAK-OPENED"),
}


@pytest.mark.parametrize("controller", [None, VENTILATOR], ids=["simulated", "python"])
def test_our_ventilators_pass_the_sample(bench, controller):
    cases = [case for case, _ in SAMPLE.values()]
    result = bench.check("ventilator", "direct", cases=cases, controller=controller, workers=1)
    assert [failure for case in result.cases for failure in case.failures] == []
    assert len(result.cases) == len(cases)


@pytest.mark.parametrize("fault", SAMPLE)
def test_a_seeded_fault_fails_the_requirement_that_it_breaks(bench, fault):
    name, requirement = SAMPLE[fault]
    controller = f"{SOURCE}:{fault}"
    (case,) = bench.check("ventilator", "direct", cases=name, controller=controller).cases
    assert requirement in [e.requirement.id for e in case.requirements if e.status == "fail"]


def test_there_are_enough_faults_in_every_family():
    common = [each for each in FAULTS.values() if not issubclass(each, RARE)]
    assert len(common) >= 40
    assert len({each.family for each in common}) == 10
    assert len(FAULTS) - len(common) >= 10


@pytest.mark.parametrize("controller", [None, VENTILATOR], ids=["simulated", "python"])
def test_with_no_pressure_to_read_it_opens_the_circuit_and_alarms(bench, controller):
    names = ("paw", "inspiratory_pressure", "expiratory_pressure")
    lost = {f"bench.controller.sensors.{name}.fault": "lost" for name in names}
    run = bench.run("direct", controller=controller, changes=lost, duration_s=3)
    assert run.recording["paw_cmh2o"][-100:] == pytest.approx(0, abs=0.1)
    alarms = [e["active"] for e in run.recording.events if e["kind"] == "ventilator_alarms"]
    assert alarms[-1] == ["sensor"]


def test_the_c_example_has_the_benchs_own_header():
    ours = Path(hil.__file__).parent / "simulation" / "controllers" / "hil_controller.h"
    assert (EXAMPLES / "c" / ours.name).read_bytes() == ours.read_bytes()
