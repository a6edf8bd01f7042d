import pyarrow.parquet
import pytest

from hil.research.studies import study_cohort


def test_flow_index_rises_with_effort(cli):
    sweep = "patient.effort.peak_cmh2o=4:12:5"
    summary = cli("study", "cohort", "--patient", "psv-1", "--sweep", sweep, "--json").json
    cases = pyarrow.parquet.read_table(f"{summary['folder']}/cases.parquet").to_pydict()
    assert cases["effort_cmh2o"] == [4, 6, 8, 10, 12]
    assert cases["flow_index"] == sorted(cases["flow_index"])
    assert cases["simulated"] == [1] * 5


def test_each_case_has_the_volume_that_its_own_draw_and_setting_call_for(tmp_path):
    study = study_cohort(
        "linear",
        {"patient.r_cmh2o_s_l": 2},
        sweep={"ventilator.above_peep_cmh2o": [5, 10]},
        vary={"patient.c_ml_cmh2o": "40%"},
        samples=4,
        out=tmp_path,
    )
    rows = study.tables["cases"].to_pylist()
    drawn = {row["patient.c_ml_cmh2o"] for row in rows}
    assert (len(rows), len(drawn)) == (8, 4)
    assert all(30 <= each <= 70 for each in drawn)
    for row in rows:
        full_ml = row["patient.c_ml_cmh2o"] * row["ventilator.above_peep_cmh2o"]
        assert row["vt_ml"] == pytest.approx(full_ml, rel=0.02)


def test_a_draw_outside_the_models_range_is_recorded_and_not_clamped(tmp_path):
    vary = {"patient.r_cmh2o_s_l": "normal:1:5"}
    study = study_cohort("linear", vary=vary, samples=8, duration_s=15, out=tmp_path)
    rows = study.tables["cases"].to_pylist()
    assert [bool(row["error"]) for row in rows] == [
        row["patient.r_cmh2o_s_l"] < 0.5 for row in rows
    ]
    assert "could not run" in study.summary["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--sweep patient.r=1,2", "unknown key patient.r"),
        ("--sweep peep=1,2", "write patient.KEY or ventilator.KEY"),
        ("--sweep ventilator.peep_cmh2o=5:10", "LOW:HIGH:COUNT"),
        ("--sweep ventilator.peep_cmh2o=5,99", "peep_cmh2o = 99"),
        ("--vary patient.c_ml_cmh2o=9:3", "normal:MEAN:SD"),
        ("--vary patient.c_ml_cmh2o=5% --set patient.c_ml_cmh2o=5", "two ways"),
        ("--samples 0", "0 cases"),
        ("--workers 0", "1 or more"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, arguments, words):
    outcome = cli("study", "cohort", *arguments.split())
    assert outcome.status == 2
    assert words in outcome.stderr
    assert not list(tmp_path.iterdir())
