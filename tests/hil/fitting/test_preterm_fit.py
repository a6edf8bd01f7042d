import pytest

from hil.base.errors import InputError
from hil.patients import load_patient, simulate
from hil.patients.ranges import numbers
from hil.research.fitting import fit
from tests.support.fitting import sensed

# Well away from both of the lungs at which the search starts.
TRUTH = {
    "tlc_ml": 68,
    "effort.peak_cmh2o": 5,
    "wall_range_cmh2o": 1.0,
    "opening_range_cmh2o": 1.0,
    "effort.rate_per_min": 53,
}
INFANT = load_patient(
    "preterm-treated", TRUTH | {"form": "reduced", "wall_relaxed_share": 0.23, "opening_cmh2o": 2}
)


@pytest.fixture(scope="module")
def log():
    return sensed(simulate(INFANT, duration_s=60, cpap_cmh2o=2), paw=0.05, flow=0.3, ppl=0.05)


def test_every_parameter_called_identified_is_within_ten_percent(log):
    summary = fit(log, "preterm").summary
    found, known = summary["parameters"], numbers(INFANT.parameters)
    assert summary["unseen"]["errors"]["flow_ml_s"]["r2"] > 0.98
    firm = {key: each["value"] for key, each in found.items() if "not" not in each["status"]}
    assert firm.keys() >= TRUTH.keys()
    assert firm == pytest.approx({key: known[key][0] for key in firm}, rel=0.1)
    # The two resistances are in series, as the paper notes.
    assert "not identifiable" in found["r_small_cmh2o_s_l"]["status"]


def test_a_parameter_stopped_by_its_bound_is_reported(log):
    result = fit(log, "preterm", patient=INFANT, ranges={"effort.peak_cmh2o": (2, 4)})
    peak = result.summary["parameters"]["effort.peak_cmh2o"]
    assert peak["value"] == pytest.approx(4, rel=0.01)
    assert peak["status"].startswith("at upper bound")
    assert any("peak effort" in warning.lower() for warning in result.summary["warnings"])


def test_it_needs_pleural_pressure_and_an_infant():
    with pytest.raises(InputError, match="no pleural pressure"):
        fit(sensed(simulate(INFANT, duration_s=8), flow=0.3), "preterm")
    with pytest.raises(InputError, match="1 kg infant"):
        fit(simulate("secretion-low", duration_s=15), "preterm")
