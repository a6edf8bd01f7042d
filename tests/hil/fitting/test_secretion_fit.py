import pytest

from hil.patients import load_patient, simulate
from hil.patients.ranges import numbers
from hil.research.fitting import fit
from hil.research.fitting.secretion import _RESISTANCES, INLET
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
    assert result.summary["unseen"]["errors"]["flow_ml_s"]["r2"] > 0.95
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
    monkeypatch.setattr("hil.research.fitting.secretion_search._GENERATIONS", 12)
    monkeypatch.setattr("hil.research.fitting.secretion_search._POLISH_STEPS", 6)
    result = fit(shared_data / "icu-patient" / "waveform.csv", "secretion", runs=1, workers=1)
    rows = result.tables["breaths"].to_pylist()
    lowest = [min(row[f"{name}_r2"] for name in result.summary["errors"]) for row in rows]
    assert len(rows) == 10
    assert sum(each >= 0.7 for each in lowest) >= 8
    assert "SIMULATED" not in result.patient.description


def test_the_piston_takes_the_least_resistance_that_any_fit_can_give(cli):
    limits = numbers(load_patient("secretion-low").parameters)
    least = {key: limits[key][1] for key in (INLET, *_RESISTANCES)}
    load_patient("secretion-low", least | {"c_tube_ml_mmhg": 10}).save("p.toml")
    assert cli("run", "lung", "--patient", "p.toml", "--fast", "--duration", 1).status == 0


def test_suction_shows_in_the_airways_resistance_and_not_in_the_lung(monkeypatch, tmp_path):
    monkeypatch.setattr("hil.research.fitting.secretion_search._GENERATIONS", 3)
    changes = TRUTH | {"effort.rate_per_min": 20}
    before, after = (
        sensed(simulate(name, changes, duration_s=20), pressure="tube_cmh2o")
        for name in ("secretion-high", "secretion-low")
    )
    held = {key: value for key, value in changes.items() if key.endswith("_s")}
    result = fit(before, "secretion", after=after, changes=held, breaths=5, runs=1, workers=1)
    rows = {row["parameter"]: row for row in result.summary["comparison"]}
    airways, lung = rows["r_airways_cmh2o_s_l"], rows["c_total_ml_cmh2o"]
    assert airways["verdict"] == "fell" and airways["change_percent"] < -40
    assert lung["verdict"] == "no clear change" and abs(lung["change_percent"]) < 10
    assert "not identifiable" in rows["c_thorax_ml_mmhg"]["verdict"]
    places = result.save(tmp_path / "mine.toml")
    assert load_patient(places["after_patient_file"]).model == "secretion"
    assert "Before and after suction" in (tmp_path / "mine.fit.html").read_text("utf-8")
