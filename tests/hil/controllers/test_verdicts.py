"""The examples pass, in Python, in C and as an FMU, and broken ones fail for the right reason."""

from collections import deque

import pytest

import hil
from tests.support.controllers import EXAMPLES, QUICK, VENTILATOR, SimpleVentilator, build_c


def check(bench, name, case, controller):
    return bench.check(name, cases=case, controller=controller, changes=QUICK[name], workers=1)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build_c(EXAMPLES, tmp_path_factory.mktemp("examples"))


@pytest.mark.parametrize(("name", "case"), [("accuracy", "vc-18"), ("trigger", "normal-weak")])
def test_the_example_passes_alike_in_every_form(bench, built, name, case):
    forms = (VENTILATOR, f"exec:{built / 'ventilator'}", built / "ventilator.fmu")
    forms += (built / "ventilator.so",)
    first, *others = (check(bench, name, case, form) for form in forms)
    assert first.passed, first.cases[0].failures
    for result in others:
        assert result.passed, result.verdict
        for key in first.columns.keys() & first.cases[0].values.keys():
            expected = pytest.approx(first.cases[0].values[key], rel=0.02, abs=0.1)
            assert result.cases[0].values[key] == expected


class Dead:
    def step(self, now):
        return {"flow_ml_s": 0.0}


class Late(SimpleVentilator):
    """It acts on each effort 0.25 s after it was sensed."""

    def __init__(self):
        super().__init__()
        self.flows = deque([0.0] * 50)

    def trigger(self, now):
        self.flows.append(now.airway_flow_ml_s)
        late = {"airway_flow_ml_s": self.flows.popleft(), "set_trigger_cmh2o": 50}
        super().trigger(now._replace(**late))

    def begin_breath(self, now, supported):
        super().begin_breath(now, supported)
        self.flows = deque([0.0] * 50)


class Overshooting(SimpleVentilator):
    """It is right by the end of each breath, which is where the level is read."""

    def wanted_ml_s(self, now):
        extra_cmh2o = 8 * (self.breath_s < 0.25)
        above = now.set_above_peep_cmh2o + extra_cmh2o
        return super().wanted_ml_s(now._replace(set_above_peep_cmh2o=above))


class Weak(SimpleVentilator):
    def step(self, now):
        return super().step(now._replace(set_above_peep_cmh2o=6))


class Flattering(SimpleVentilator):
    def step(self, now):
        return super().step(now) | {"shown_vte_ml": 700}


class Blank(SimpleVentilator):
    def step(self, now):
        return super().step(now) | {"shown_pip_cmh2o": None}


@pytest.mark.parametrize(
    ("controller", "name", "case", "reason"),
    [
        (Dead, "accuracy", "vc-1", "No whole breath was found."),
        (Dead, "trigger", "normal-weak", "No effort triggered a breath."),
        (Late, "trigger", "obstructive-weak", "The trigger delay was 3"),
        (Overshooting, "accuracy", "pc-5", "The overshoot was 8"),
        (Overshooting, "trigger", "obstructive-weak", "The overshoot was 8"),
        (Weak, "trigger", "obstructive-weak", "The peak pressure was 11"),
        (Flattering, "accuracy", "vc-1", "The shown volume was 700 mL"),
        (Blank, "accuracy", "vc-1", "Unknown. The shown peak pressure could not be measured."),
    ],
)
def test_a_broken_controller_fails_for_its_own_reason(bench, controller, name, case, reason):
    result = check(bench, name, case, controller)
    assert result.cases[0].failures[0].startswith(reason)
    assert result.exit_status == 1


def test_a_safety_stop_fails_its_case_and_the_next_is_still_run(bench):
    result = check(bench, "accuracy", ["vc-7", "vc-8"], lambda now: {"flow_ml_s": 600})
    assert [case.values["outcome"] for case in result.cases] == ["stopped", "stopped"]
    assert result.exit_status == 1


def test_a_dial_that_the_check_sets_itself_is_said_to_have_no_effect(bench):
    changes = QUICK["trigger"] | {"bench.ventilator.rise_s": 0.9}
    result = bench.check("trigger", cases="normal-weak", changes=changes)
    assert any("rise_s has no effect" in each for each in result.warnings)


def test_a_program_that_gives_up_is_told_with_its_status(bench, built):
    with pytest.raises(hil.BenchFault, match="ended with status 1"):
        bench.run(controller=f"exec:{built}/ventilator", changes={"bench.ventilator.mode": "niv"})
