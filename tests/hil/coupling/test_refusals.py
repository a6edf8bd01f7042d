"""What cannot work is refused, and a loop that goes wrong is blamed on what was measured."""

import pytest

import hil
from tests.support.bench import record, session_for

FLOWS_ONLY = {"bench.piston.map_version": 1}


def test_a_refused_patient_cannot_be_reached_by_way_of_another():
    async def script(session):
        with pytest.raises(hil.InputError, match="would oscillate"):
            await session.arm()
        session.change({"patient.r_cmh2o_s_l": 20})
        await session.arm()
        with pytest.raises(hil.InputError, match="would oscillate"):
            session.change({"patient.r_cmh2o_s_l": 5})

    changes = {"patient.r_cmh2o_s_l": 5, "compensation.enabled": False}
    hil.conduct(session_for(changes=changes), script)


async def with_late_replies(session, late_s):
    session.inject(device="flow_generator", kind="late", amount=late_s)
    await session.arm()
    await session.wait(4)
    return session.calibration


def test_late_replies_are_measured_and_do_not_upset_the_law():
    found = hil.conduct(session_for(), lambda session: with_late_replies(session, 0.011))
    assert found["reply_s"] == 0.02
    assert found["lag_s"] == pytest.approx(0.01, abs=0.002)


def test_replies_too_late_for_a_prediction_are_refused_before_the_patient_runs():
    with pytest.raises(hil.InputError, match=r"a reply every 20 ms.*test the devices"):
        hil.conduct(session_for(changes=FLOWS_ONLY), lambda each: with_late_replies(each, 0.011))


@pytest.mark.parametrize(
    ("setting", "status", "cause"),
    [
        ("connected=false", 3, "does not reach its pressure input"),
        ("delay_s=0.3", 3, "too slow"),
        ("delay_s=0.12", 2, "after 126 ms, which is too slow"),
    ],
)
def test_a_paw_loop_that_is_open_or_too_slow_is_refused(setting, status, cause, cli):
    outcome = cli("run", "psv", "--fast", "--duration", 5, "--set", f"bench.paw_output.{setting}")
    assert outcome.status == status
    assert cause in outcome.stderr


@pytest.mark.parametrize("setting", [{"connected": False}, {"delay_s": 0.3}])
def test_a_kept_calibration_does_not_hide_a_broken_paw_loop(setting):
    kept = {"delay_s": 0.006, "ventilator_gain": 1300}
    with pytest.raises(hil.BenchFault, match=r"The ventilator shows|oscillating|when told"):
        record("psv", changes={"compensation": kept, "bench.paw_output": setting})


@pytest.mark.parametrize(
    ("upset", "cause"),
    [
        (
            lambda session: session.inject(device="flow_generator", kind="late", amount=0.021),
            "replies take 30 ms, against 10 when it was armed",
        ),
        (
            lambda session: session.change({"bench.gas_ml_cmh2o": 1}),
            "on time, so the cause is unknown",
        ),
    ],
)
def test_an_oscillation_is_blamed_only_on_what_was_measured(upset, cause):
    async def script(session):
        await session.arm()
        upset(session)
        await session.wait(8)

    with pytest.raises(hil.BenchFault, match=f"oscillating.*{cause}"):
        hil.conduct(session_for(changes=FLOWS_ONLY), script)
