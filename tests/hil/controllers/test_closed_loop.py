import math
import os
from collections import deque

import numpy as np
import pytest

from hil.checks.measures.step_response import measure_phase
from tests.support.controllers import EXAMPLES, Oxygen

TIME_S = np.arange(1, 6001) / 10


def test_a_first_order_response_has_its_closed_form():
    found = measure_phase(TIME_S, 95 - 4 * np.exp(-TIME_S / 50), 91, 95, 1)
    assert found["response_time_s"] == pytest.approx(50 * math.log(10), abs=0.1)
    assert found["settling_time_s"] == pytest.approx(50 * math.log(4), abs=0.1)
    assert (found["overshoot_percent"], round(found["steady_deviation"], 3)) == (0, 0)


def test_a_second_order_fall_has_its_closed_form_overshoot():
    swing = np.exp(-TIME_S / 60) * (np.cos(TIME_S / 20) + np.sin(TIME_S / 20) / 3)
    found = measure_phase(TIME_S, 34 + 6 * swing, 40, 34, 1)
    assert found["overshoot_percent"] == pytest.approx(100 * math.exp(-math.pi / 3), rel=1e-3)


@pytest.mark.parametrize("value", [95 + 3 * np.sin(TIME_S * np.pi / 60), TIME_S * math.nan])
def test_neither_a_swing_that_ends_in_the_band_nor_an_unknown_value_has_settled(value):
    assert measure_phase(TIME_S, value, 95, 95, 1)["settling_time_s"] == math.inf


def check(bench, controller, patients=1, changes=None, **options):
    changes = {"profile.patients": patients} | (changes or {})
    return bench.check("closed-loop", controller=controller, changes=changes, **options)


def test_the_co2_example_passes_from_the_command_line(cli, tmp_path):
    outcome = cli(
        *("check", "closed-loop", "--controller", f"{EXAMPLES}/supervisors.py:CarbonDioxide"),
        *("--set", "profile.controls=co2", "--cases", "patient-3", "--out", "out", "--json"),
    )
    assert (outcome.status, outcome.json["simulated"]) == (0, True)
    assert "<svg" in (page := (tmp_path / "out/report.html").read_text("utf-8")) or "<img" in page
    rows = np.genfromtxt(tmp_path / "out/traces.csv", delimiter=",", names=True)
    assert rows["etco2_mmhg"][[590, 1190]] == pytest.approx([40, 34], abs=0.5)


class Dead:
    def supervise(self, now):
        return None


class Late(Oxygen):
    """It hears of a new target four minutes after it was set."""

    def __init__(self):
        self.targets = deque(maxlen=240)

    def supervise(self, now):
        self.targets.append(now.set_spo2_percent)
        return super().supervise(now._replace(set_spo2_percent=self.targets[0]))


class Overshooting(Oxygen):
    proportional, integral_per_s = 0.0, 0.0001


class Blind(Oxygen):
    """It takes no reading for a very low one."""

    def supervise(self, now):
        return super().supervise(now._replace(spo2_percent=np.nan_to_num(now.spo2_percent)))


@pytest.mark.parametrize(
    ("controller", "reason"),
    [
        (Dead, "The oxygen stayed at 21 %"),
        (Late, "The response time was"),
        (Overshooting, "The overshoot was"),
        (Blind, "The deviation in the dropout was"),
    ],
)
def test_a_broken_controller_fails_for_its_own_reason(bench, controller, reason):
    result = check(bench, controller)
    assert result.exit_status == 1
    assert any(reason in each for each in result.cases[0].failures)


# Dask's own clean-up leaves sockets to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_worst_patient_is_first_and_dask_gives_the_same(bench, tmp_path):
    if os.environ.get("HIL_REQUIRE_ALL_TESTS"):
        import distributed
    else:
        distributed = pytest.importorskip("distributed")

    changes = {"profile.limits.overshoot_percent": 1000, "profile.limits.settling_time_s": 1000}
    changes |= {"profile.limits.response_time_s": 150, "profile.phase_s": 300}
    alone = check(bench, Oxygen, 2, changes, workers=1)
    first, second = (case.values["response_time_s"] for case in alone.cases)
    assert first > second
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        shared = check(bench, Oxygen, 2, changes, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    there, here = ([(c.name, c.values) for c in result.cases] for result in (shared, alone))
    assert there == here


def test_a_controller_that_raises_in_the_dropout_ends_the_check(bench):
    class Rounding:
        def supervise(self, now):
            round(now.spo2_percent)

    result = check(bench, Rounding, 3, {"profile.phase_s": 60, "profile.dropout_s": 10}, workers=1)
    assert result.exit_status == 3
    assert "At 300.00 s the controller Rounding raised ValueError" in result.fault
