"""The table of quantities."""

import pytest

from hil.analysis.table import COLUMNS
from hil.base import quantities
from hil.base.quantities import describe


@pytest.mark.parametrize(
    ("key", "heading", "short", "stored", "text"),
    [
        ("peak_flow_ml_s", "Peak flow (L/min)", "Peak flow", 1000, "60 L/min"),
        ("rate_per_min", "Rate (1/min)", "Rate", 15, "15 /min"),
        ("c_ml_cmh2o", "Compliance (mL/cmH2O)", "C", 50, "50 mL/cmH2O"),
        ("displayed_pip_cmh2o", "Peak pressure shown (cmH2O)", "PIP shown", -0.0, "0 cmH2O"),
        ("our_own_delay_ms", "Our own delay (ms)", "Our own delay", 80, "80 ms"),
        ("ph", "pH", "pH", 7.4, "7.4"),
    ],
)
def test_a_key_is_shown_in_a_ventilators_words_and_units(key, heading, short, stored, text):
    quantity = describe(key)
    assert (quantity.heading, quantity.short, quantity.text(stored)) == (heading, short, text)


def test_an_abbreviation_keeps_its_capitals_in_a_sentence():
    said = [describe(key).in_sentence for key in ("vt_ml", "peep_cmh2o", "paw_cmh2o")]
    assert said == ["tidal volume", "PEEP", "Paw"]


def test_a_stored_value_is_not_given_the_unit_of_the_scaled_one():
    keys = ("cycle_fraction", "peak_flow_ml_s", "vt_ml")
    assert [describe(key).as_stored.unit for key in keys] == ["", "mL/s", "mL"]


def test_no_two_breath_measures_share_a_heading():
    assert len({describe(key).heading for key in COLUMNS}) == len(COLUMNS)


def test_a_team_names_its_own_measure(monkeypatch):
    monkeypatch.setattr(quantities, "_KEYS", dict(quantities._KEYS))
    quantities.register("sigh", "Size of a sigh", "mL")
    assert describe("sigh").heading == "Size of a sigh (mL)"
