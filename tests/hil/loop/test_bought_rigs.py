"""The `monitor` and `asl5000` rigs."""

import re

import numpy as np
import pytest

import hil
from hil_models.patient import LocalLaw
from tests.support.bench import fit_r_c, record, served, session_for


def model_error(recording):
    return float(np.sqrt(np.mean((recording["paw_model_cmh2o"] - recording["paw_cmh2o"]) ** 2)))


def test_a_servo_and_a_cable_are_enough(cli, tmp_path):
    rig = (
        'version = 1\nkind = "monitor"\n[devices.ventilator]\ndriver = "servo-cie"\nport = "sim"\n'
    )
    (tmp_path / "servo.toml").write_text(rig, encoding="utf-8")
    summary = cli("run", "servo.toml", "--fast", "--duration", 14, "--json").json
    assert summary["breaths"]["vt_ml"] == pytest.approx(500, rel=0.05)
    assert model_error(hil.read(summary["folder"])) < 0.7


def test_the_monitors_model_differs_from_a_lung_that_is_not_its_own():
    recording = record("monitor", None, {"bench.test_lung.c_ml_cmh2o": 25}, 8, after_s=4)
    rise = {name: np.max(recording[name]) - 5 for name in ("paw_cmh2o", "paw_model_cmh2o")}
    volume_ml = np.ptp(recording["volume_ml"])
    assert rise["paw_cmh2o"] - rise["paw_model_cmh2o"] == pytest.approx(volume_ml / 50, rel=0.1)


def test_a_sensors_offset_fills_neither_the_model_nor_the_volume():
    fault = {"device": "flow_sensor", "kind": "offset", "channel": "flow_ml_s", "amount": 25}
    recording = record("monitor", None, {"bench.faults": [fault | {"at_s": 0}]}, 8, after_s=20)
    assert np.max(recording["volume_ml"]) == pytest.approx(525, rel=0.05)
    assert model_error(recording) < 1


def test_a_monitor_takes_no_actuator():
    with pytest.raises(hil.InputError, match=r"no use for devices\.flow_generator"):
        hil.load_rig("monitor", None, {"devices.flow_generator": {"driver": "odrive", "port": "x"}})


def test_the_simulator_takes_a_new_lung_between_breaths():
    async def script(session):
        await session.arm()
        before = await session.collect(8)
        while (await session.collect(0.1))["flow_ml_s"][-1] < 300:
            pass
        session.change({"patient": {"r_cmh2o_s_l": 20, "c_ml_cmh2o": 25}})
        return before, await session.collect(1), await session.collect(4), await session.collect(8)

    before, rest_of_breath, _, after = hil.conduct(session_for("asl5000"), script)
    assert fit_r_c(before) == pytest.approx((5, 50), rel=0.05)
    assert np.max(rest_of_breath["paw_cmh2o"]) < np.max(before["paw_cmh2o"]) + 1
    assert fit_r_c(after) == pytest.approx((20, 25), rel=0.05)


def test_the_simulator_makes_the_patients_efforts():
    recording = record("asl5000", "psv-3", seconds=10, after_s=2)
    assert np.min(recording["pmus_cmh2o"]) == pytest.approx(-20.6, abs=0.3)
    assert np.median(hil.find_breaths(recording)["rate_per_min"]) == pytest.approx(18, abs=0.6)
    assert model_error(recording) < 0.5


def test_the_patients_drive_eases_the_simulators_effort_under_too_much_support():
    changes = {"patient.drive.enabled": True, "bench.ventilator.above_peep_cmh2o": 20}
    pmus = record("asl5000", "psv-1", changes, seconds=45)["pmus_cmh2o"]
    assert np.min(pmus[:500]) == pytest.approx(-7.9, rel=0.1)
    assert np.min(pmus[-1000:]) > 0.8 * -7.9


@pytest.mark.parametrize(
    ("patient", "lost"), [("copd", "flow limitation"), ("osa", "collapse of the upper airway")]
)
def test_what_it_cannot_render_is_named_and_the_rest_runs(patient, lost):
    summary = hil.run("asl5000", patient=patient, fast=True, duration_s=10, record=False)
    assert any("cannot render" in each and lost in each for each in summary["warnings"])


@pytest.mark.parametrize(("script", "delay_s"), [("passive", 1.7), ("passive-512", 0.3)])
def test_a_waveform_in_messages_of_100_rows_gives_every_breath_and_the_right_lung(script, delay_s):
    changes = {"devices.lung_simulator.script": script, "patient.c_ml_cmh2o": 20}
    changes["bench.ventilator"] = {"mode": "pc", "rate_per_min": 30, "ti_s": 0.8}
    recording = record("asl5000", None, changes, seconds=8.5, after_s=3.3 + delay_s)
    assert hil.find_breaths(recording)["rate_per_min"] == pytest.approx([30] * 3, abs=0.3)
    assert fit_r_c(recording) == pytest.approx((5, 20), rel=0.01) and not recording["held"].any()
    flow_ml_s, volume_ml = recording["flow_ml_s"], recording["volume_ml"]
    assert np.abs(np.diff(volume_ml) - (flow_ml_s[1:] + flow_ml_s[:-1]) / 200).max() < 0.01
    assert (recording["phase"][flow_ml_s > 300] == 1).mean() > 0.9


@pytest.mark.parametrize(("script", "most_s"), [("passive", 1.7), ("passive-512", 0.35)])
def test_a_stop_at_the_pressure_limit_is_as_late_as_the_summary_says(script, most_s):
    async def run(session):
        await session.arm()
        while session.bench.state_now()["paw_cmh2o"] <= 14:
            await session.clock.sleep(0.01)
        passed_s = session.clock.now()
        while session.bench.simulator_running:
            await session.clock.sleep(0.01)
        return session.clock.now() - passed_s

    changes = {"devices.lung_simulator.script": script, "limits.max_pressure_cmh2o": 14}
    late_s = hil.conduct(session := session_for("asl5000", changes=changes), run)
    assert most_s - 0.1 < late_s <= most_s and "Pressure reached" in str(session.fault)
    said = re.search(r"arrives (\S+) s late", " ".join(session.summary()["warnings"]))
    assert float(said[1]) == pytest.approx(late_s, abs=0.07)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"patient.c_ml_cmh2o": 280}, "compliance is 280"),
        ({"patient.effort": {"kind": "sinusoid", "rate_per_min": 2}}, "rate is 2 "),
    ],
)
def test_a_patient_outside_the_simulators_ranges_is_refused(changes, words):
    with pytest.raises(hil.InputError, match=words):
        record("asl5000", None, changes)


def test_a_scenario_sets_the_simulator(cli, tmp_path):
    (tmp_path / "stiff.toml").write_text(
        "version = 1\nduration_s = 21\n"
        '[[steps]]\nat_s = 2\ndo = "set"\nvalues = { patient.c_ml_cmh2o = 20 }\n'
        '[[expect]]\nbreath = "c_ml_cmh2o"\nfrom_s = 7\nmin = 19\nmax = 21\n',
        encoding="utf-8",
    )
    outcome = cli("run", "asl5000", "--scenario", "stiff.toml", "--fast")
    assert outcome.status == 0, outcome.stdout + outcome.stderr


def test_over_its_two_tcp_ports_it_runs_and_is_left_stopped():
    with served(hil.load_rig("asl5000"), tcp=True) as server:
        recording = record(server.rig(), seconds=1.0, fast=False)
    assert np.isfinite(recording["lung_simulator_paw_cmh2o"]).mean() > 0.9
    assert not server.bench.simulator_running


def test_a_tangent_that_no_lung_could_have_is_not_dialled(monkeypatch):
    async def script(session):
        await session.arm()
        monkeypatch.setattr(
            "hil.loop.coupling.rendering.local_law", lambda _: LocalLaw(5, 5, 0, 1e4)
        )
        return await session.collect(9)

    recording = hil.conduct(session := session_for("asl5000"), script)
    assert fit_r_c(recording) == pytest.approx((5, 50), rel=0.05)
    assert any("kept its last" in each for each in session.summary()["warnings"])


def test_the_monitors_model_is_no_witness_to_the_real_lungs_effort():
    assert not hil.find_breaths(record("monitor", None, {}, 9))["effort_known"].any()
