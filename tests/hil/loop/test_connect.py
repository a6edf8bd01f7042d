import pytest

import hil
from hil.rigs.roles import refuse_unsafe_mix
from hil_drivers.driver import Identity
from hil_drivers.vent_hil.driver import VentHilActuator
from tests.support.bench import served, session_for

ABSENT = {"devices.ventilator.port": "absent-port"}


def test_one_error_lists_every_missing_port(cli, tmp_path):
    ports = [f"--set=devices.{role}.port=no-{role}" for role in ("ventilator", "paw_output")]
    outcome = cli("run", "psv", *ports)
    assert outcome.status == 3
    assert "no-ventilator" in outcome.stderr
    assert "no-paw_output" in outcome.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("fast", [True, False])
def test_an_absent_device_falls_back_and_everything_says_so(fast, tmp_path):
    changes = ABSENT | {"devices.ventilator.fallback": "simulated"}
    session = session_for("psv", changes=changes, fast=fast, out=tmp_path)

    async def status(session):
        return session.status()["devices"]["ventilator"]

    assert hil.conduct(session, status)["fallback"]
    assert "absent from absent-port, so it is SIMULATED" in session.summary()["warnings"][0]
    recording = hil.read(tmp_path)
    assert recording.simulated
    assert recording.metadata["identities"]["ventilator"]["fallback"]


def test_a_real_actuator_is_never_steered_by_a_simulated_sensor(monkeypatch):
    connect = VentHilActuator.connect

    async def connect_as_real(driver):
        await connect(driver)
        return Identity("lab-built")

    monkeypatch.setattr(VentHilActuator, "connect", connect_as_real)
    with served(hil.load_rig("psv"), tcp=True) as server:
        changes = ABSENT | {
            "devices.ventilator.fallback": "simulated",
            "devices.paw_output.port": server.ports["paw_output"],
        }
        with pytest.raises(hil.InputError, match="real paw_output would be steered by a simulated"):
            hil.run("psv", changes=changes, duration_s=1, record=False)
        assert not server.bench.armed_since_s


def test_a_simulated_actuator_may_follow_a_real_sensor():
    assert refuse_unsafe_mix({"paw_output": ["ventilator"]}, simulated=["paw_output"]) is None


def test_fast_is_refused_for_a_device_that_keeps_real_time():
    refused = pytest.raises(hil.InputError, match="Leave --fast out")
    with served(hil.load_rig("psv"), tcp=True) as server, refused:
        hil.run(server.rig(), fast=True, duration_s=1, record=False)


def test_a_piston_with_no_pressure_sensor_needs_a_flow_sensor():
    changes = {"devices.flow_generator.driver": "odrive"}
    with pytest.raises(hil.InputError, match="Add a flow sensor"):
        hil.run("lung", changes=changes, fast=True, duration_s=1, record=False)
