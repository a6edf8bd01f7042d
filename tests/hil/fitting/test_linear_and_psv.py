import numpy as np
import pytest
from scipy.signal import lfilter

from hil.base.errors import InputError
from hil.patients import load_patient, simulate
from hil.research.fitting import fit
from hil.research.fitting.psv import _would_trigger_itself
from tests.support.bench import record
from tests.support.fitting import sensed

SETTINGS = {"support.peep_cmh2o": 8.0, "support.above_peep_cmh2o": 6.0, "support.rise_s": 0.1}
# Patient 2 of Lindup et al., Tables 1 and 2, with its median K and tau.
STEADY = load_patient("psv-2", {"support.gain_slope": 0.0, "support.lag_slope": 0.0})


def values(result):
    both = result.summary["parameters"] | result.summary["derived"]
    return {key: each["value"] for key, each in both.items()}


@pytest.fixture(scope="module")
def steady_log():
    return sensed(simulate(STEADY, duration_s=90, dt_s=0.001), every=10)


@pytest.mark.parametrize(("r", "c"), [(20, 25), (5, 80)])
def test_a_passive_lung_is_recovered_and_stays_passive(r, c):
    result = fit(sensed(simulate("linear", {"r_cmh2o_s_l": r, "c_ml_cmh2o": c})), "linear")
    assert values(result) == pytest.approx({"r_cmh2o_s_l": r, "c_ml_cmh2o": c}, rel=0.03)
    assert result.patient.parameters.effort.kind == "none"
    assert result.summary["errors"]["paw_cmh2o"]["r2"] > 0.99


def test_a_linear_fit_of_a_breathing_patient_breathes_and_says_that_it_is_rough(steady_log):
    result = fit(steady_log, "linear")
    assert result.patient.parameters.effort.peak_cmh2o == pytest.approx(11.7, rel=0.1)
    assert result.summary["parameters"]["c_ml_cmh2o"]["status"] == "rough"


@pytest.mark.parametrize(("column", "lag_s"), [("flow_ml_s", 0.035), ("paw_cmh2o", 0.02)])
def test_unequal_filters_do_not_pass_for_effort_under_volume_control(column, lag_s):
    effort = {"kind": "cosine-ramp", "peak_cmh2o": 6, "rate_per_min": 16}
    changes = {
        "patient": {"r_cmh2o_s_l": 14, "c_ml_cmh2o": 45, "effort": effort},
        "bench.ventilator": {"mode": "vc", "rate_per_min": 8, "ti_s": 0.8, "pause_s": 0.3},
    }
    log = sensed(record("lung", "linear", changes, 40, after_s=8), paw=0.03, flow=2.0)
    kept = lag_s / (lag_s + 0.01)
    log.signals[column] = lfilter([1 - kept], [1, -kept], log[column])
    truth = {"r_cmh2o_s_l": 14, "c_ml_cmh2o": 45, "effort.peak_cmh2o": 6}
    found = values(fit(log, "linear"))
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=0.2)


def test_psv_is_recovered_from_pressure_and_flow_alone(steady_log):
    result = fit(steady_log, "psv")
    truth = SETTINGS | {
        "r_cmh2o_s_l": 20.1,
        "c_ml_cmh2o": 75.76,
        "effort.peak_cmh2o": 11.7,
        "effort.rate_per_min": 11,
        "support.cycle_fraction": 0.3,
        "gain_over_lag": 1780 / 1.43,
    }
    assert {key: values(result)[key] for key in truth} == pytest.approx(truth, rel=0.1)
    assert result.summary["parameters"]["support.lag_s"]["status"] == "not identifiable"
    # Every breath is the same, so there is no line to draw.
    assert [line["used"] for line in result.summary["regressions"][:2]] == [False, False]
    assert all(each["iae_percent"] < 6 for each in result.summary["errors"].values())
    again, original = (simulate(each, duration_s=20) for each in (result.patient, STEADY))
    assert np.ptp(again["volume_ml"]) == pytest.approx(np.ptp(original["volume_ml"]), rel=0.1)


def test_a_strong_and_regular_effort_is_not_fitted_as_a_softer_lung():
    log = sensed(simulate("psv-8", duration_s=30, dt_s=0.001), every=10)
    assert values(fit(log, "linear"))["c_ml_cmh2o"] == pytest.approx(33, rel=0.2)


def test_known_settings_give_k_and_tau(steady_log):
    found = values(fit(steady_log, "psv", changes=SETTINGS))
    assert found["support.gain_ml_s_cmh2o"] == pytest.approx(1780, rel=0.1)
    assert found["support.lag_s"] == pytest.approx(1.43, rel=0.1)


def test_significant_lines_are_recovered_and_others_give_way_to_the_median():
    # Patient 9's K falls with effort. Its tau is made not to follow K.
    spec = load_patient("psv-9", {"support.lag_slope": 0.0})
    whole_s = 8 * 60 / spec.parameters.effort.rate_per_min
    runs = [
        simulate(spec, {"effort.peak_cmh2o": peak}, duration_s=whole_s, dt_s=0.001)
        for peak in (6, 8, 10)
    ]
    known = {"support.peep_cmh2o": 10, "support.above_peep_cmh2o": 8, "support.rise_s": 0.15}
    result = fit(sensed(*runs, paw=0.02, flow=1.0, every=10), "psv", patient=spec, changes=known)
    gain, _, lag = result.summary["regressions"]
    assert gain["used"]
    assert (gain["slope"], gain["intercept"]) == pytest.approx((-67.2, 1890), rel=0.1)
    assert result.patient.parameters.support.gain_slope == gain["slope"]
    assert (lag["p"] > 0.05, lag["used"]) == (True, False)
    assert result.patient.parameters.support.lag_slope == 0
    assert result.summary["parameters"]["r_cmh2o_s_l"]["status"] == "given"


def test_a_gap_costs_only_its_own_breaths():
    log = sensed(simulate(STEADY, duration_s=40))
    log["paw_cmh2o"][1200:1400] = np.nan
    assert values(fit(log, "psv"))["effort.peak_cmh2o"] == pytest.approx(11.7, rel=0.1)


def test_logs_that_the_method_is_not_for_are_refused():
    with pytest.raises(InputError, match="--model linear"):
        fit(sensed(simulate("linear")), "psv")
    unaided = sensed(simulate("psv-1", cpap_cmh2o=5), paw=0.02)
    with pytest.raises(InputError, match="no pressure support"):
        fit(unaided, "psv")
    with pytest.raises(InputError, match="no resistance and compliance"):
        fit(unaided, "linear")


def supported(*levels, key="support.above_peep_cmh2o"):
    period_s = 60 / STEADY.parameters.effort.rate_per_min
    runs = (simulate(STEADY, {key: level}, duration_s=n * period_s) for level, n in levels)
    return sensed(*runs)


def test_a_log_is_split_where_its_support_changes():
    log = supported((5, 4), (12, 7), (8, 5))
    result = fit(log, "psv")
    parts = result.summary["stretches"]
    assert [(each["breaths"], each["fitted"]) for each in parts] == [(4, 0), (7, 1), (4, 0)]
    assert values(result)["support.above_peep_cmh2o"] == pytest.approx(12, rel=0.1)
    assert any("--start" in warning for warning in result.summary["warnings"])
    last = fit(log, "psv", start_s=parts[2]["start_s"])
    assert values(last)["support.above_peep_cmh2o"] == pytest.approx(8, rel=0.1)


def test_a_change_of_peep_splits_a_log_and_a_change_of_effort_does_not():
    for key, count in (("support.peep_cmh2o", 2), ("effort.peak_cmh2o", 1)):
        assert len(fit(supported((8, 5), (11, 5), key=key), "linear").summary["stretches"]) == count


def test_unseen_breaths_show_a_change_that_the_fitted_ones_cannot(steady_log):
    same = fit(steady_log, "psv").summary["unseen"]
    assert same["breaths"] == 3 and same["errors"]["volume_ml"]["iae_percent"] < 10
    lungs = [simulate("linear", {"c_ml_cmh2o": c}, ventilator={"mode": "pc"}) for c in (50, 25)]
    summary = fit(sensed(*lungs), "linear", breaths=7).summary
    assert summary["errors"]["paw_cmh2o"]["r2"] > 0.99
    assert summary["unseen"]["errors"]["volume_ml"]["iae_percent"] > 40
    short = fit(sensed(simulate("linear", duration_s=10)), "linear").summary
    assert short["unseen"] == {"breaths": 0, "errors": {}}
    assert any("unknown" in warning for warning in short["warnings"])


def test_a_ventilator_that_rings_below_peep_is_told_of():
    support = {"gain_slope": 0, "lag_slope": 0, "gain_ml_s_cmh2o": 3000, "lag_s": 5}
    ringing = load_patient("psv-1", {"r_cmh2o_s_l": 7, "c_ml_cmh2o": 50, "support": support})
    assert _would_trigger_itself(ringing) and not _would_trigger_itself(STEADY)
