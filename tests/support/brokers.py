"""Real MQTT brokers on loopback, and a client that watches them."""

import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import time

import paho.mqtt.client as paho
import pytest

from tests.support.needs import unavailable

PATIENCE_S = 30
_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

async def main():
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{sys.argv[1]}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()

asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run(main())
"""


def system_tool(name):
    """Its path. Without it the test is skipped, or fails if all tests are required."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        unavailable(f"no {name}")
    return path


class LocalBroker:
    """amqtt, or Mosquitto if HIL_TEST_BROKER says so or `mosquitto_settings` are given."""

    def __init__(self, folder, mosquitto_settings=None):
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self.port = spare.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command = [sys.executable, "-c", _AMQTT, str(self.port)]
        if mosquitto_settings or os.environ.get("HIL_TEST_BROKER") == "mosquitto":
            # Started by root, it would become a user who cannot read the test's folder.
            lines = ["user root", f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true"]
            lines += mosquitto_settings or ["allow_anonymous true"]
            (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n", encoding="utf-8")
            self._command = [system_tool("mosquitto"), "-c", str(folder / "mosquitto.conf")]

    def __enter__(self):
        quiet = subprocess.DEVNULL
        self._process = subprocess.Popen(self._command, stdout=quiet, stderr=quiet)
        deadline_s = time.monotonic() + PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline_s:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        self.__exit__()
        raise RuntimeError("The broker did not start.")

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


class Watcher:
    """Subscribes to all under one topic."""

    def __init__(self, port, topic, login=None, ca=None):
        self.topic, self.seen, self._inbox = topic, [], queue.Queue()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscribed = queue.Queue()
        client.on_message = lambda _, __, message: self._inbox.put(message)
        client.on_subscribe = lambda *_: subscribed.put(True)
        client.on_connect = lambda *_: client.subscribe(f"{topic}/#", qos=1)
        if login:
            client.username_pw_set(*login)
        if ca:
            client.tls_set(str(ca))
        client.connect("127.0.0.1", port)
        client.loop_start()
        subscribed.get(timeout=PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        self._client._reset_sockets()

    def send(self, body, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        info = self._client.publish(f"{self.topic}/commands", payload, qos=1, retain=retain)
        info.wait_for_publish(PATIENCE_S)

    def until(self, leaf, **wanted):
        """The next such message's body. All that came before it is kept in `seen`."""
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            message = self._inbox.get(timeout=max(deadline_s - time.monotonic(), 0))
            name = message.topic.removeprefix(f"{self.topic}/")
            if name != "commands":
                body = json.loads(message.payload, parse_constant=pytest.fail)
                self.seen.append((name, body))
                if name == leaf and wanted.items() <= body.items():
                    return body | {"retained": bool(message.retain)}

    def bodies(self, leaf):
        return [body for name, body in self.seen if name == leaf]
