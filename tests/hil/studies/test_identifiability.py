import numpy as np
import pytest

from hil.base.errors import InputError
from hil.patients import load_patient
from hil.research.sensitivity import relative_sensitivities, select_subset
from hil.research.studies import study_identifiability
from hil.research.studies.morris import tiers


def test_tiers_split_at_the_mean_and_the_median():
    assert tiers([100, 10, 5, 1, 0.5, 0.1]) == [1, 2, 2, 3, 3, 3]
    assert tiers([1, 0, 0, 0]) == [1, 3, 3, 3]


def test_a_relative_sensitivity_is_the_power_times_the_output():
    def output(spec):
        return np.array([spec.parameters.r_cmh2o_s_l**2 / spec.parameters.c_ml_cmh2o])

    found = relative_sensitivities(output, load_patient("linear"), ["r_cmh2o_s_l", "c_ml_cmh2o"])
    assert found[0] == pytest.approx([2 * 2.0, -1 * 2.0], rel=1e-4)


def test_of_two_columns_that_are_alike_only_the_stronger_is_selected():
    x = np.linspace(0, 1, 50)
    assert select_subset(np.column_stack([x, 3 * x, x**2, 1e-6 * x**3])) == [1, 2]
    assert select_subset(np.zeros((50, 2))) == []


def test_the_infant_agrees_with_the_papers_tables_6_to_8(tmp_path):
    summary = study_identifiability(runs=10, out=tmp_path, workers=1).summary
    top = "cpap_cmh2o elasticity_per_cmh2o opening_cmh2o opening_range_cmh2o tlc_ml rv_ml"
    top += " wall_range_cmh2o effort.peak_cmh2o effort.rate_per_min"
    shared = set(top.split()) & set(summary["tiers"]["1"])
    assert summary["paper_top_tier_shared"] == len(shared) >= 8
    assert len(summary["tiers"]["1"]) <= 11
    assert len(summary["local"]) == 6
    for each in summary["local"]:
        assert each["paper"]["rank_correlation"] > 0.98
        assert abs(len(each["subset"]) - len(each["paper"]["subset"])) <= 1


def test_flow_gives_a_passive_lungs_r_and_c_but_its_shape_only_their_product(cli):
    options = ["study", "identifiability", "--patient=linear", "--runs=4", "--cpap=5", "--json"]
    nominal, own = cli(*options).json, cli(*options, "--scale", "own").json
    assert nominal["local"][0]["subset"] == ["r_cmh2o_s_l", "c_ml_cmh2o"]
    assert len(own["local"][0]["subset"]) == 1
    assert nominal["paper_top_tier_shared"] is None


def test_two_models_at_once_are_refused(tmp_path):
    with pytest.raises(InputError, match="different models"):
        study_identifiability(["linear", "psv-1"], out=tmp_path)
