import pytest

from hil.fitting import fit
from hil.fitting.secretion import _inlet_for_a_piston
from hil.patients import load_patient, simulate
from tests.support.fitting import sensed

TRUTH = {
    "r_inlet_mmhg_s_l": 2.0,
    "effort.peak_cmh2o": 9.0,
    "effort.rise_s": 0.5,
    "effort.inspiration_s": 1.0,
    "effort.release_s": 0.5,
}


@pytest.fixture(scope="module")
def log():
    changes = TRUTH | {"c_alveoli_ml_mmhg": 30, "effort.rate_per_min": 20}
    return sensed(simulate("secretion-high", changes, duration_s=10), pressure="tube_cmh2o")


def test_what_can_be_identified_is_recovered_and_the_rest_is_named(log):
    result = fit(log, "secretion", breaths=1, runs=3, workers=1)
    found, totals = result.summary["parameters"], result.summary["derived"]
    assert {key: found[key]["value"] for key in TRUTH} == pytest.approx(TRUTH, rel=0.1)
    assert totals["r_airways_cmh2o_s_l"]["value"] == pytest.approx(7 * 1.3595, rel=0.1)
    # The tube and trachea beside a lung of about 31 in a thorax of 400 mL/mmHg.
    assert totals["c_total_ml_cmh2o"]["value"] == pytest.approx((4 + 28.8) / 1.3595, rel=0.1)
    for key in ("k1_tube_mmhg_s_l", "c_thorax_ml_mmhg", "beta_per_mmhg"):
        assert "not identifiable" in found[key]["status"]
    runs = result.tables["runs"].to_pylist()
    assert len({run["k1_tube_mmhg_s_l"] for run in runs}) == 3
    assert all(run["cost"] <= run["xnes_cost"] for run in runs)


def test_a_seed_repeats_and_bounds_and_held_values_are_kept(log):
    options = {"changes": {"c_thorax_ml_mmhg": 400}, "ranges": {"effort.peak_cmh2o": (1, 2)}}
    first, again = (fit(log, "secretion", breaths=1, runs=1, seed=4, **options) for _ in range(2))
    assert first.summary == again.summary
    assert first.summary["parameters"]["effort.peak_cmh2o"]["status"].startswith("at upper bound")
    assert first.patient.parameters.c_thorax_ml_mmhg == 400


def test_ten_breaths_of_a_real_patient_reach_the_papers_r2(shared_data, monkeypatch):
    # For time, with one run of a third of the usual search. benchmarks/fitting.py runs it whole.
    monkeypatch.setattr("hil.fitting.secretion_search._GENERATIONS", 12)
    monkeypatch.setattr("hil.fitting.secretion_search._POLISH_STEPS", 6)
    result = fit(shared_data / "icu-patient" / "waveform.csv", "secretion", runs=1, workers=1)
    rows = result.tables["breaths"].to_pylist()
    lowest = [min(row[f"{name}_r2"] for name in result.summary["errors"]) for row in rows]
    assert len(rows) == 10
    assert sum(each >= 0.7 for each in lowest) >= 8
    assert "SIMULATED" not in result.patient.description


def test_only_a_patient_that_would_shake_the_piston_gets_more_inlet_resistance():
    assert _inlet_for_a_piston(load_patient("secretion-low")) == 1.0
    soft = {"r_inlet_mmhg_s_l": 0.5, "c_tube_ml_mmhg": 10, "c_alveoli_ml_mmhg": 100}
    assert _inlet_for_a_piston(load_patient("secretion-low", soft)) > 0.5
