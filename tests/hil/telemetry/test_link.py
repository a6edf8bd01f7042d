import asyncio
import gc
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import hil
from hil.loop.telemetry import link
from hil.loop.telemetry.broker import parse_broker
from tests.support.brokers import LocalBroker, Watcher, system_tool


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with LocalBroker(tmp_path_factory.mktemp("broker")) as running:
        yield running


@contextmanager
def running_rig(url, commands=False, armed=True):
    """A session on the virtual clock, held near real time, that lasts as long as the block."""
    session, done = hil.Session(hil.load_rig("lung"), fast=True, record=False), threading.Event()

    async def script(session):
        if armed:
            await session.arm()
        while not done.wait(0.01):
            await asyncio.sleep(0.02)

    companions = [link.mqtt_link(parse_broker(url), commands)]
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(hil.conduct, session, script, companions)
        try:
            yield session
        finally:
            done.set()
            outcome.result()


def test_a_run_publishes_every_frame_its_breaths_and_alarms_and_leaves_its_status(cli, broker):
    unplug = 'bench.faults=[{device="flow_generator", kind="unplug", at_s=10}]'
    with Watcher(broker.port, "lab/one") as watcher:
        outcome = cli(
            "run", "lung", "--fast", "--set", unplug, "--mqtt", f"{broker.url}/lab/one", "--json"
        )
        watcher.until("status", online=False)
    waveforms = watcher.bodies("waveforms")
    times = [time_s for batch in waveforms for time_s in batch["time_s"]]
    assert times == pytest.approx([index / 100 for index in range(outcome.json["samples"])])
    assert len(waveforms) < len(times) / 3
    assert watcher.bodies("breaths")[-1]["vt_ml"] == pytest.approx(500, rel=0.06)
    assert {"name": "device_lost", "active": True}.items() <= watcher.bodies("alarms")[0].items()
    assert all(body["simulated"] and body["version"] == 1 for _, body in watcher.seen)
    with Watcher(broker.port, "lab/one") as latecomer:
        status = latecomer.until("status")
    assert (status["retained"], status["online"], status["ended"]) == (True, False, "fault")


def test_commands_are_validated_and_never_arm(broker):
    with Watcher(broker.port, "lab/two") as watcher:

        def ask(body, retain=False):
            watcher.send(body, retain)
            return watcher.until("replies")["error"]

        watcher.send({"command": "mark", "id": "old"}, retain=True)
        with running_rig(f"{broker.url}/lab/two", commands=True) as session:
            watcher.until("status", state="running")
            assert ask({"command": "change", "changes": {"patient.c_ml_cmh2o": 40}}) is None
            assert "patient.c_ml" in ask(
                {"command": "change", "changes": {"patient.c_ml_cmh2o": -1}}
            )
            assert "during a run" in ask({"command": "change", "changes": {"limits.home_ml": 900}})
            assert "JSON object" in ask(b"\xff{")
            assert "nested" in ask({"command": "change", "changes": {"patient" + ".a" * 1900: 1}})
            stiff = {"command": "change", "changes": {"patient.c_ml_cmh2o": 20}}
            assert "retained" in ask(stiff, retain=True)
            assert session.rig.patient.parameters.c_ml_cmh2o == 40
            assert session.state == "running"
            assert ask({"command": "disarm"}) is None
            assert "only at the bench" in ask({"command": "arm"})
            assert session.state == "disarmed"
    assert "old" not in [reply["id"] for reply in watcher.bodies("replies")]


def test_commands_are_off_by_default(broker):
    with (
        Watcher(broker.port, "lab/three") as watcher,
        running_rig(f"{broker.url}/lab/three") as session,
    ):
        assert watcher.until("status", state="running")["commands"] is False
        watcher.send({"command": "disarm"})
        for _ in range(4):
            watcher.until("waveforms")
        assert session.state == "running"


def test_a_broken_link_leaves_the_will_and_comes_back(broker, monkeypatch):
    clients, enter = [], link.aiomqtt.Client.__aenter__
    monkeypatch.setattr(link.aiomqtt.Client, "__aenter__", lambda c: clients.append(c) or enter(c))
    with (
        Watcher(broker.port, "lab/four") as watcher,
        running_rig(f"{broker.url}/lab/four") as session,
    ):
        watcher.until("status", state="running")
        clients[-1]._client.socket().shutdown(socket.SHUT_RDWR)
        assert watcher.until("status", online=False)["state"] == "lost"
        watcher.until("status", online=True)
        watcher.until("waveforms")
        assert session.state == "running"
    assert any("out of reach" in warning for warning in session.warnings)


def test_a_run_does_not_wait_for_a_broker_that_never_answers(cli, monkeypatch):
    monkeypatch.setattr(link, "GRACE_S", 0.05)
    monkeypatch.setattr(link, "REPLY_WITHIN_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"mqtt://127.0.0.1:{silent.getsockname()[1]}"
        outcome = cli("run", "lung", "--fast", "--duration", 2, "--mqtt", url, "--json")
        deadline_s = time.monotonic() + 10
        for thread in threading.enumerate():
            if thread.name == "mqtt":
                thread.join(deadline_s - time.monotonic())
    assert (outcome.status, outcome.json["samples"]) == (0, 200)
    assert any("out of reach" in warning for warning in outcome.json["warnings"])


# paho leaves the socket of a failed handshake for the collector to close.
@pytest.mark.filterwarnings("ignore:unclosed:ResourceWarning")
def test_tls_and_a_password_that_is_never_written(cli, tmp_path, tmp_path_factory):
    keys, secret = tmp_path_factory.mktemp("keys"), "s3cret-word"
    certificate, key, passwords = keys / "cert.pem", keys / "key.pem", keys / "passwords"
    request = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-subj",
        "/CN=test",
    ]
    request += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([system_tool("openssl"), *request], check=True, capture_output=True)
    subprocess.run(
        [system_tool("mosquitto_passwd"), "-c", "-b", passwords, "lab", secret], check=True
    )
    settings = [f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}"]
    with LocalBroker(keys, settings) as broker:
        url = f"mqtts://lab:{secret}@127.0.0.1:{broker.port}/safe"
        run = ("run", "lung", "--fast", "--duration", 1, "--json", "--mqtt")
        with Watcher(broker.port, "safe", ("lab", secret), certificate) as watcher:
            trusted = cli(*run, url, "--mqtt-ca", certificate)
            watcher.until("waveforms")
        untrusted = cli(*run, url)
        refused = cli(*run, url.replace(secret, f"{secret}2"), "--mqtt-ca", certificate)
    gc.collect()
    assert not any("MQTT" in warning for warning in trusted.json["warnings"])
    assert "certificate" in " ".join(untrusted.json["warnings"])
    assert "authorized" in " ".join(refused.json["warnings"])
    assert all(secret not in each.stdout + each.stderr for each in (trusted, untrusted, refused))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert files and all(secret.encode() not in path.read_bytes() for path in files)
