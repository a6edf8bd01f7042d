"""What a controller in Python is told, and what becomes of its outputs."""

import math
import re
import time
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.loop.conducting import conduct
from hil.simulation.controllers import Inputs, interface
from hil.simulation.controllers.port import end_tidal_mmhg
from hil.simulation.controllers.registers import ADDRESSES, INPUTS_ADDRESS
from tests.support.controllers import EXAMPLES, VENTILATOR, Gives, Ventilator

OUR_FAULT = "bench.ventilator.trigger_delay_s=0.2"
(PAGE,) = (EXAMPLES.parents[1] / "docs").rglob("controllers.md")


def test_readings_are_late_and_noisy_and_the_dials_are_as_set(bench):
    changes = {
        "bench.controller.delay_s": 0.2,
        "bench.noise.pressure_cmh2o": 0.1,
        "bench.ventilator.vt_ml": 321,
        "bench.controller.dropout": "spo2",
    }
    controller = Gives(flow_ml_s=540.0)
    bench.run(controller=controller, changes=changes, duration_s=2)
    time_s, paw = (controller[name][100:] for name in ("time_s", "paw_cmh2o"))
    # 540 mL/s fill 50 + 4 mL/cmH2O at 10 cmH2O/s, and 500 of them pass through R = 5.
    error = paw - (10 * (time_s - 0.2) + 2.5 * 50 / 54)
    assert abs(error.mean()) < 0.25
    assert error.std() == pytest.approx(0.1, rel=0.2)
    assert controller["inspiratory_flow_ml_s"][100:].mean() == pytest.approx(540, abs=1)
    assert controller["airway_flow_ml_s"][100:].mean() == pytest.approx(500, abs=2)
    assert np.isnan(controller["spo2_percent"]).all()
    assert (controller.seen[-1].set_vt_ml, controller.seen[-1].set_mode) == (321, "vc")


def test_the_pneumatics_are_orifices_in_series(bench):
    sized = {"blower_cmh2o": 80, "blower_l_min": 200, "inspiratory_l_min": 90}
    controller = Gives(blower=0.5, inspiratory_valve=0.5, expiratory_valve=0.4)
    changes = {"bench.pneumatics": sized, "patient.c_ml_cmh2o": 15}
    run = bench.run(controller=controller, changes=changes, duration_s=3)
    blower, inlet, outlet = 80 / 200**2, 10 / 45**2, 10 / 60**2  # cmH2O per (L/min)²
    flow_l_min = math.sqrt(20 / (blower + inlet + outlet))
    assert run.recording["paw_cmh2o"][-20:].mean() == pytest.approx(outlet * flow_l_min**2, 0.01)
    for limb in ("inspiratory_flow_ml_s", "expiratory_flow_ml_s"):
        assert controller[limb][-50:].mean() == pytest.approx(flow_l_min / 0.06, rel=0.01)


@pytest.mark.parametrize(("given", "breathed"), [({"o2_percent": 60}, 60), ({}, 21)])
def test_the_patient_breathes_what_is_given_and_not_what_is_set_or_shown(bench, given, breathed):
    class Blending(Ventilator):
        def step(self, now):
            outputs = super().step(now) | {"shown_o2_percent": 100}
            del outputs["o2_percent"]
            return outputs | given

    changes = {"bench.ventilator": {"o2_percent": 90, "rate_per_min": 30, "vt_ml": 800}}
    run = bench.run(controller=Blending, changes=changes, duration_s=6)
    assert run.recording["fio2_percent"][-1] == pytest.approx(breathed, abs=0.6)


def test_only_its_own_alarms_count_and_the_rest_are_unknown(bench, tmp_path):
    (tmp_path / "s.toml").write_text(
        """duration_s = 1
        expect = [
          {alarm = "ventilator.apnoea"},
          {alarm = "ventilator.pressure_high", absent = true},
          {alarm = "ventilator.disconnection", absent = true},
        ]""",
        encoding="utf-8",
    )

    class Alarming:
        def step(self, now):
            return {"flow_ml_s": 0, "alarm_apnoea": now.time_s > 0.3, "alarm_pressure_high": 0}

    cases = bench.scenario(tmp_path / "s.toml", controller=Alarming).cases
    unknown = ["Unknown. The controller does not report this alarm."]
    assert [case.failures for case in cases] == [[], [], unknown]


def test_a_supervisor_turns_the_dials_and_starts_afresh_at_each_arming():
    times = []

    class Raising:
        def supervise(self, now):
            times.append(round(now.time_s, 3))
            return {"dial_peep_cmh2o": 9, "dial_mode": "cpap"}

    async def script(session):
        await session.arm()
        await session.wait(0.5)
        session.change({"bench.ventilator.peep_cmh2o": 3})
        recording = await session.collect(2)
        session.disarm()
        await session.arm()
        await session.wait(0.5)
        return recording

    session = hil.Session(hil.load_rig("lung"), fast=True, record=False, controller=Raising)
    recording = conduct(session, script)
    (turn,) = [event for event in recording.events if event["kind"] == "change"]
    assert (turn["origin"], turn["changes"]) == ("controller", {"bench.ventilator.peep_cmh2o": 9})
    assert recording["paw_cmh2o"][-1] == pytest.approx(9, abs=0.3)
    assert times == [0, 1, 2, 0]


def test_one_with_step_and_supervise_gives_the_breaths_and_turns_its_own_dials(bench):
    class Both(Gives):
        def supervise(self, now):
            return {"dial_peep_cmh2o": now.set_peep_cmh2o + now.period_s}

    controller = Both(flow_ml_s=54.0)
    run = bench.run(controller=controller, duration_s=2.5)
    assert run.recording.metadata["controller"]["form"] == "ventilator"
    assert controller["set_peep_cmh2o"][[0, 100, 300, 480]].tolist() == [5, 6, 7, 8]
    assert run.recording["flow_ml_s"][-100:].mean() == pytest.approx(50, abs=2)


class TurnsTooFar:
    step = 0.5  # A supervisor's own attribute, which is no method.

    def supervise(self, now):
        return {"dial_o2_percent": 120}


@pytest.mark.parametrize(
    ("controller", "reason"),
    [
        (lambda now: 1 / 0, r"raised ZeroDivisionError.*test_interface.py, line \d+"),
        (lambda now: time.sleep(5), "gave no answer for 0.2 s"),
        (lambda time_s, paw: math.nan, "flow_ml_s = nan, which is not a finite number"),
        (lambda now: 5.0, "a dict of outputs is needed"),
        (lambda now: {}, "neither flow_ml_s nor"),
        (Gives(flow_ml_s=0, blower=1), "both flow_ml_s and"),
        (Gives(blower=1.5), "outside 0 to 1"),
        (Gives(flow_mls=0), "Did you mean flow_ml_s"),
        (Gives(dial_vt_ml=400), "only a supervisor"),
        (TurnsTooFar, "turned a dial too far.*o2_percent"),
    ],
)
def test_a_controller_that_fails_stops_the_run_and_is_named_as_the_cause(bench, controller, reason):
    with pytest.raises(hil.BenchFault, match=f"the controller .*{reason}"):
        bench.run(controller=controller, changes={"bench.controller.timeout_s": 0.2}, duration_s=1)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["run", "lung", "--controller", "mine"], "should be file.py:name"),
        (["run", "lung", "--controller", "absent.py:X"], "no controller file"),
        (["run", "lung", "--controller", "absent.fmu"], "FMU"),
        (["run", "lung", "--controller", "exec:./absent"], "cannot be started"),
        (["run", "lung", "--controller", VENTILATOR[:-1]], "Did you mean Ventilator"),
        (["run", "cpap", "--controller", VENTILATOR], "no ventilator"),
        (["check", "trigger", "--set", "bench.ventilator.mode=external"], "needs a controller"),
        (["check", "accuracy", "--set", "bench.ventilator.mode=external"], "needs a controller"),
        (["run", "lung", "--controller", VENTILATOR, "--set", OUR_FAULT], "takes its place"),
        (["check", "closed-loop"], "Add --controller"),
        (["check", "fidelity", "--controller", VENTILATOR], "tests no ventilator"),
        (["check", "trigger", "--controller", f"{EXAMPLES}/supervisors.py:Oxygen"], "turns dials"),
    ],
)
def test_bad_input_is_refused(cli, arguments, reason):
    outcome = cli(*arguments, "--fast")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert reason in outcome.stderr


def test_the_run_names_its_controller_and_what_that_prints_leaves_the_json_whole(cli, tmp_path):
    code = "print('loaded')\ndef flow(time_s, paw):\n    print('stepped')\n    return 0"
    (tmp_path / "c.py").write_text(code, encoding="utf-8")
    outcome = cli("run", "lung", "--fast", "--duration", 1, "--controller", "c.py:flow", "--json")
    assert outcome.json["controller"] == {"name": "c.py:flow", "form": "ventilator"}
    assert outcome.stderr.startswith("loaded\nstepped")


def test_end_tidal_co2_is_the_last_peak_and_goes_stale():
    shape = np.concatenate([np.linspace(0, 1, 10), 0.8 ** np.arange(150)])
    co2_mmhg = np.concatenate([40 * shape, 8 * shape, 25 * shape, np.zeros(3000)])
    co2_mmhg += np.random.default_rng(0).normal(0, 0.05, len(co2_mmhg))
    read = end_tidal_mmhg(np.arange(len(co2_mmhg)) / 100, co2_mmhg)
    assert read[[159, 319, 479]] == pytest.approx([40, 8, 25], abs=0.2)
    assert np.isnan(read[-1])


def test_the_manual_and_the_c_header_have_the_register_map():
    inputs = {name: INPUTS_ADDRESS + 2 * place for place, name in enumerate(Inputs._fields)}
    told = {
        name: int(first) + 2 * place
        for first, names in re.findall(r"^\| (\d+) \|(.*?)\|", PAGE.read_text("utf-8"), re.M)
        for place, name in enumerate(re.findall(r"`(\w+)`", names))
    }
    assert told == inputs | ADDRESSES
    header = Path(interface.__file__).with_name("hil_controller.h").read_text("utf-8")
    addresses = [told[name] for name in re.findall(r"\b[FU]\((\w+)\)", header)]
    assert addresses == [*range(200, 290, 2), *range(16, 78, 2), *range(102, 126, 2)]
