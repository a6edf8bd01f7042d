import re
from collections import Counter
from pathlib import Path

import pytest

from hil.patients import load_patient
from hil.research.validation import cardiopulmonary, responses, validate
from hil.research.validation.findings import Case
from hil_models.cardiopulmonary.parameters import GAS_CONSTANTS_MMHG

README = Path(__file__).parents[3] / "README.md"


def test_every_model_passes_and_the_report_is_whole(cli):
    outcome = cli("validate", "--json")
    cases = outcome.json["cases"]
    assert [case["name"] for case in cases if not case["passed"]] == []
    assert (outcome.status, outcome.json["passed"]) == (0, True)
    from_papers = Counter(case["model"] for case in cases if case["section"] == "paper")
    assert from_papers == {"psv": 40, "preterm": 18, "secretion": 12, "cardiopulmonary": 72}
    kinds = {case["name"]: case["kind"] for case in cases}
    assert kinds["subject-1: PaO2"] == "independent"
    assert kinds["ards-mild: PaO2 over FiO2"] == "tuned"
    assert kinds["secretion-high: peak flow"] == "numerical"
    counts = outcome.json["kinds"]
    assert counts == Counter(case["kind"] for case in cases)
    row = next(
        line
        for line in README.read_text("utf-8").splitlines()
        if "independent" in line and "tuned" in line
    )
    assert {*counts.values(), len(cases)} <= set(map(int, re.findall(r"\d+", row)))
    tuned = {case["name"] for case in cases if case["calibrated"]}
    assert "subject-1: PaCO2" in tuned
    assert "subject-1: PaO2" not in tuned
    html = Path("validation.html").read_text(encoding="utf-8")
    headings = (
        "Context of use",
        "closed forms",
        "Step-size",
        ">Conservation",
        "the papers<",
        "Limits",
    )
    places = [html.index(heading) for heading in headings]
    assert places == sorted(places)
    assert html.count("data:image/png") == 15


def test_a_wrong_parameter_fails_by_name(cli):
    outcome = cli("validate", "--model", "linear", "--set", "linear.c_ml_cmh2o=51")
    assert outcome.status == 1
    assert "FAIL" in next(line for line in outcome.stdout.splitlines() if "pressure step" in line)
    assert "linear.c_ml_cmh2o = 51" in Path("validation.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        ("psv", "psv-4.r_cmh2o_s_l", 10),
        ("preterm", "preterm-fitted.c_tissue_ml_cmh2o", 0.1),
        ("preterm", "preterm-deficient.tlc_ml", 33),
        ("secretion", "secretion-high.k1_tube_mmhg_s_l", 4),
    ],
)
def test_only_the_changed_patient_fails(model, key, value):
    result = validate([model], {key: value})
    assert {re.split("[:,]", case.name)[0] for case in result.cases if not case.passed} == {
        key.split(".")[0]
    }


def test_a_wrong_gas_constant_in_the_model_fails(monkeypatch):
    monkeypatch.setitem(GAS_CONSTANTS_MMHG, "btps", 950.0)
    cases = cardiopulmonary._alveolar_equations(load_patient("subject-1"))
    assert "subject-1: alveolar ventilation equation, btps" in [
        each.name for each in cases if not each.passed
    ]


def test_an_airway_that_collapses_too_easily_fails():
    findings = responses._upper_airway(load_patient("osa", {"upper_airway.pcrit_cmh2o": 7.0}))
    assert sum(isinstance(each, Case) and not each.passed for each in findings) >= 3


def test_nan_fails():
    assert not Case("paper", "anything", "mL", 1.0, float("nan"), 5.0).passed


@pytest.mark.parametrize(
    "options",
    [
        ("--model", "lungs"),
        ("--set", "patient.tlc_ml=50"),
        ("--set", "psv.nothing=1"),
        ("--out", "a.py"),
    ],
)
def test_bad_options(cli, options):
    assert cli("validate", *options).status == 2
    assert not list(Path().iterdir())
