from hil.loop.safety.advice import ADVICE
from hil.loop.safety.alarms import RULES, ventilator_reports


def test_every_alarm_says_what_to_do():
    assert set(ADVICE) == set(RULES)


def test_a_ventilators_alarms_are_named_in_words():
    assert ventilator_reports(["pressure_high"]) == "The ventilator reports: high pressure."
    assert "does not name" in ventilator_reports(["other"])
