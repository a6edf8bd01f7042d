import numpy as np
import pytest

from hil.base.errors import InputError
from hil.checks.measures.sleep_events import SleepEvent, count_since, find_events, treated_at_s
from hil.checks.procedures import run_check
from hil.checks.procedures.planning import prepare

SHORT = {
    "profile.awake_s": 18,
    "profile.obstructive": {"clear_s": 20, "watch_s": 20},
    "profile.central": {"apnoeas": 1, "apnoea_s": 15, "between_s": 15},
}


def check(folder, case, changes=None):
    changes = SHORT | (changes or {})
    return run_check("autocpap", fast=True, out=folder, cases=[case], changes=changes)


def test_the_simulated_device_treats_through_a_leak(tmp_path):
    result = check(
        tmp_path, "obstructive-leak", {"profile.obstructive": {"clear_s": 40, "watch_s": 20}}
    )
    assert result.passed
    assert "own simulated one" in result.report.read_text(encoding="utf-8")
    values = result.cases[0].values
    assert 30 < values["time_to_treat_s"] < 300
    assert 9 < values["highest_pressure_cmh2o"] < 13


def test_a_fixed_pressure_of_4_fails(tmp_path, no_pictures):
    changes = {"cpap.pressure_cmh2o": 4, "profile.limits.time_to_treat_s": 1}
    result = check(tmp_path, "obstructive-leak", changes)
    assert result.exit_status == 1
    assert "not treated" in result.cases[0].failures[0]
    assert not [each for each in result.warnings if "no effect" in each]


@pytest.mark.parametrize("tests_airway", [True, False])
def test_a_rise_for_a_central_apnoea_fails(tmp_path, no_pictures, tests_airway):
    result = check(tmp_path, "central-leak", {"bench.autocpap.tests_airway": tests_airway})
    assert result.passed == tests_airway
    assert result.cases[0].values["rise_cmh2o"] == pytest.approx(0 if tests_airway else 2, abs=0.4)


def test_events_are_scored_from_the_flow():
    time_s = np.arange(0, 200, 0.01)
    size = np.select(
        [time_s < 20, time_s < 40, time_s < 60, time_s < 88, time_s < 100, time_s < 104],
        [1, 0, 1, 0.5, 1, 0],
        1,
    )
    events = find_events(400 * size * np.sin(np.pi * time_s / 2), 400, 100)
    assert [event.is_apnoea for event in events] == [True, False]
    assert [event[:2] for event in events] == [
        pytest.approx(each, abs=3) for each in ((20, 40), (60, 88))
    ]
    assert treated_at_s(events, 200, 60) == pytest.approx(88, abs=1)
    assert treated_at_s(events, 200, 120) is None


def test_an_event_without_end_counts_for_each_minute():
    assert count_since([SleepEvent(0, 20, True), SleepEvent(50, 1000, False)], 100) == 15


def test_a_patient_whose_airway_stays_open_is_refused():
    with pytest.raises(InputError, match="no upper airway that collapses"):
        prepare("autocpap", changes={"profile.patient": "normal"})
