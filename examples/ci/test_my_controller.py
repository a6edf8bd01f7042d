"""Your own pressure controller against the ten patients. Run: pytest test_my_controller.py"""

import pytest


class PressureControl:
    """Holds 15 cmH2O for 1 s in every 3, and 5 in between. Put yours in its place."""

    flow_ml_s = 0.0

    def __call__(self, time_s, paw_cmh2o):  # Called every 5 ms of bench time.
        target_cmh2o = 15 if time_s % 3 < 1 else 5
        self.flow_ml_s += 0.005 * 800 * (target_cmh2o - paw_cmh2o)
        return self.flow_ml_s


@pytest.mark.parametrize("patient", [f"psv-{number}" for number in range(1, 11)])
def test_holds_its_pressure(hil_bench, patient):
    run = hil_bench.run("psv", patient=patient, controller=PressureControl(), duration_s=6)
    time_s, paw = run.recording["time_s"], run.recording["paw_cmh2o"]
    assert paw[(time_s % 3 > 0.5) & (time_s % 3 < 1)].mean() == pytest.approx(15, abs=2)
    assert paw.max() < 22
    assert run.breaths["vt_ml"].max() > 100
