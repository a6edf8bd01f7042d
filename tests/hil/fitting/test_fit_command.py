import tomllib

import pytest

import hil
from tests.support.logs import usb_text, volume_control


@pytest.fixture
def log(cli, tmp_path):
    assert cli("simulate", "psv-5", "--out", "log.csv").status == 0
    return tmp_path / "log.csv"


def test_the_patient_file_says_where_it_came_from_and_breathes_the_same(cli, log, tmp_path):
    result = cli("fit", log, "--model", "psv", "--out", "mine.toml", "--json").json
    assert result["simulated"]
    assert "SIMULATED" in tomllib.loads((tmp_path / "mine.toml").read_text("utf-8"))["description"]
    assert "SIMULATED" in (tmp_path / result["report"]).read_text("utf-8").upper()
    heading = (tmp_path / result["breaths_file"]).read_text("utf-8").splitlines()[0]
    assert {"flow_ml_s_iae", "volume_ml_peak_error", "simulated"} <= set(heading.split(","))
    mine, theirs = (cli("simulate", name, "--json").json for name in ("mine.toml", "psv-5"))
    assert mine["breaths"]["vt_ml"] == pytest.approx(theirs["breaths"]["vt_ml"], rel=0.05)


def test_with_no_out_it_saves_in_runs(cli, log, tmp_path):
    outcome = cli("fit", log, "--model", "linear")
    assert outcome.stdout.startswith("SIMULATED data")
    assert len(list(tmp_path.glob("runs/*-fit-linear/patient.toml"))) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--model pvs", "Did you mean psv?"),
        ("--model psv --out log.csv", "ends in .toml"),
        ("--model psv --patient secretion-low", "Give a psv one"),
        ("--model psv --start 99", "no complete breath after 99 s"),
        ("--model psv --breaths 0", "1 or more"),
        ("--model psv --runs 3", "Only the secretion fit"),
        ("--model psv --patient a.toml --out a.toml", "the patient being read"),
        ("--model secretion --range c_tube_ml_mmhg=5:1", "must rise"),
        ("--model secretion --range c_tube=1:5", "no number called c_tube"),
        ("--model secretion --range c_tube_ml_mmhg=5", "needs a form"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cli, log, tmp_path, arguments, words):
    outcome = cli("fit", log, *arguments.split())
    assert (outcome.status, outcome.stderr.count("\n")) == (2, 1)
    assert words in outcome.stderr
    assert list(tmp_path.iterdir()) == [log]


def test_a_table_beside_the_patient_file_never_replaces_the_log(cli, log):
    source = log.rename(log.with_name("mine.breaths.csv"))
    assert "being read" in cli("fit", source, "--model", "psv", "--out", "mine.toml").stderr


def test_the_fitted_icu_patient_breathes_its_recorded_volume_on_both_rigs(shared_data):
    patient = hil.fit(shared_data / "icu-patient" / "waveform.csv", "psv").patient
    for rig in ("psv", "lung"):
        summary = hil.run(rig, patient=patient, fast=True, duration_s=20, record=False)
        assert summary["breaths"]["vt_ml"] == pytest.approx(552, rel=0.15), rig


def test_a_fitted_patient_keeps_its_logs_ventilator_settings(cli, tmp_path):
    (tmp_path / "log.txt").write_text(usb_text(volume_control(8, peep=5.4)), "utf-8")
    assert cli("fit", "log.txt", "--model", "linear", "--out", "mine.toml").status == 0
    dials = hil.load_rig("lung", "mine.toml").settings.bench.ventilator
    assert (dials.mode, dials.peep_cmh2o) == ("vc", 5)  # As it was set, not as it was measured.
    found = dials.vt_ml, dials.rate_per_min, dials.ti_s + dials.pause_s
    assert found == pytest.approx((400, 20, 1), rel=0.05)
