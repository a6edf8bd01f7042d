from hil.loop.safety.advice import ADVICE
from hil.loop.safety.alarms import RULES


def test_every_alarm_says_what_to_do():
    assert set(ADVICE) == set(RULES)
