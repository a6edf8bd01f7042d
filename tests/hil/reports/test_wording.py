import pytest

from hil.reports.wording import describe_parameter, describe_values


@pytest.mark.parametrize(
    ("key", "value", "label", "text"),
    [
        ("temperature_c", 21, "Temperature", "21 °C"),
        ("pmus_c_ml_cmh2o", 50, "Compliance with effort", "50 mL/cmH2O"),
        ("hb_g_dl", 12.5, "Haemoglobin", "12.5 g/dL"),
        ("elasticity_per_cmh2o", 0.05, "Elasticity", "0.05 /cmH2O"),
        ("gain_ml_s_cmh2o", 30, "Gain", "30 (mL/s)/cmH2O"),
        ("c_tube_ml_mmhg", 2, "Compliance tube", "2 mL/mmHg"),
        ("drift_mmhg_min", 0.5, "Drift", "0.5 mmHg/min"),
        ("device", "flow_generator", "Device", "Flow generator"),
    ],
)
def test_a_setting_is_shown_in_its_own_unit(key, value, label, text):
    assert describe_values({key: value}) == {label: text}


@pytest.mark.parametrize(
    ("model", "key", "heading"),
    [
        ("preterm", "tlc_ml", "Total lung capacity TLC (mL)"),
        ("psv", "effort.peak_cmh2o", "Peak effort (cmH2O)"),
        ("secretion", "c_total_ml_cmh2o", "Total compliance (mL/cmH2O)"),
    ],
)
def test_a_fitted_parameter_is_shown_by_its_title(model, key, heading):
    assert describe_parameter(model, key).heading == heading
