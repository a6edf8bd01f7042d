"""A controller in another process against the ten patients. It can be in any language."""

import sys
from pathlib import Path

import pytest

COMMAND = [sys.executable, Path(__file__).with_name("modbus_controller.py")]


@pytest.mark.parametrize("patient", [f"psv-{number}" for number in range(1, 11)])
def test_holds_its_pressure(hil_bench, patient):
    with hil_bench.outside(COMMAND) as controller:
        run = hil_bench.run("psv", patient=patient, controller=controller, duration_s=6)
    time_s, paw = run.recording["time_s"], run.recording["paw_cmh2o"]
    assert paw[(time_s % 3 > 0.5) & (time_s % 3 < 1)].mean() == pytest.approx(15, abs=2)
    assert paw.max() < 22
    assert run.breaths["vt_ml"].max() > 100
