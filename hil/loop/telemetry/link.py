"""The MQTT client. It has its own thread and event loop, so no broker can hold up a tick."""

import asyncio
import logging
import threading
import time
import uuid
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt

from hil.base.errors import InputError
from hil.loop.conducting import Companion
from hil.loop.session import Session
from hil.loop.telemetry.broker import Broker
from hil.loop.telemetry.commands import Command, decode, obey, parse_command
from hil.loop.telemetry.messages import Messages

BATCH_S = 0.1
STATUS_S = 1.0
REPLY_WITHIN_S = 5.0
KEEPALIVE_S = 10
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5.0
GRACE_S = 2.0
"""How long the broker is given before the rig is armed, and again after it is safe."""
WAITING_COMMANDS = 50

_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())


def mqtt_link(broker: Broker, commands: bool = False) -> Companion:
    """A companion for `conduct`. With `commands`, it also heeds the `commands` topic."""

    @asynccontextmanager
    async def companion(session: Session) -> AsyncIterator[None]:
        link = _Link(session, broker, commands)
        thread = threading.Thread(target=link.run, name="mqtt", daemon=True)
        thread.start()
        try:
            if session.fast:  # Awaiting a thread would let virtual time race ahead.
                link.tried.wait(GRACE_S)
            else:
                await asyncio.to_thread(link.tried.wait, GRACE_S)
            yield
        finally:
            link.messages.renew_status()
            link.closing.set()
            thread.join(GRACE_S)
            if thread.is_alive():
                link.warn("no answer")

    return companion


class _Link:
    def __init__(self, session: Session, broker: Broker, commands: bool) -> None:
        self.messages = Messages(session)
        self.tried, self.closing = threading.Event(), threading.Event()
        self._session, self._broker, self._commands = session, broker, commands
        self._topic = broker.topic_for(session.rig.settings.name)
        # Connecting again under one name ends the old connection, so its will cannot come late.
        self._name = f"hil{uuid.uuid4().hex[:20]}"
        self._pause_s = FIRST_RETRY_S
        self._retained: bytes | None = None

    def run(self) -> None:
        """Stay connected until closed."""
        while True:
            try:
                # aiomqtt needs a selector loop, which is not the default on Windows.
                with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                    runner.get_loop().set_exception_handler(lambda _, what: _log.debug("%s", what))
                    runner.run(self._connection())
                    return
            except (aiomqtt.MqttError, OSError) as error:
                self.warn(str(error))
            self.tried.set()
            if self.closing.wait(self._pause_s):
                return
            self._pause_s = min(2 * self._pause_s, LONGEST_RETRY_S)

    def warn(self, cause: str) -> None:
        """Say once, in the summary and the recording, that the link failed."""
        broker = self._broker
        start = f"The MQTT broker at {broker.host}:{broker.port} was out of reach"
        if not any(warning.startswith(start) for warning in self._session.warnings):
            self._session.warnings.append(f"{start} ({cause}), so messages may be missing.")
            self._session.submit(lambda: self._session.mark(start, "mqtt"))

    async def _connection(self) -> None:
        broker, gone = self._broker, self.messages.encode({"online": False, "state": "lost"})
        async with aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=self._name,
            will=aiomqtt.Will(f"{self._topic}/status", gone, qos=1, retain=True),
            keepalive=KEEPALIVE_S,
            timeout=REPLY_WITHIN_S,
            max_queued_incoming_messages=WAITING_COMMANDS,
            logger=_log,
        ) as client:
            if self._commands:
                await client.subscribe(f"{self._topic}/commands", qos=1)
            await self._publish_status(client, online=True)
            self._pause_s = FIRST_RETRY_S
            self.tried.set()
            inbox: asyncio.Queue[bytes] = asyncio.Queue(WAITING_COMMANDS)
            work = (self._publish(client), self._listen(client, inbox), self._serve(client, inbox))
            tasks = [asyncio.create_task(each) for each in work]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            done.pop().result()

    async def _send(self, client: aiomqtt.Client, leaf: str, body: dict[str, Any]) -> None:
        topic, payload = f"{self._topic}/{leaf}", self.messages.encode(body)
        await client.publish(topic, payload, qos=int(leaf != "waveforms"), retain=leaf == "status")

    async def _publish_status(self, client: aiomqtt.Client, online: bool) -> None:
        self.messages.status_is_new = False
        status = self.messages.status | {"online": online, "commands": self._commands}
        await self._send(client, "status", status)

    async def _publish(self, client: aiomqtt.Client) -> None:
        messages, status_due_s = self.messages, 0.0
        while True:
            last = self.closing.is_set()
            for batch in messages.take_waveforms():
                await self._send(client, "waveforms", batch)
            while messages.waiting:
                message = messages.waiting.popleft()
                try:
                    await self._send(client, *message)
                except BaseException:
                    messages.waiting.appendleft(message)
                    raise
            if last or messages.status_is_new:
                await self._publish_status(client, online=not last)
            if last:
                return
            if time.monotonic() >= status_due_s:
                messages.ask_for_status()
                status_due_s = time.monotonic() + STATUS_S
            await asyncio.sleep(BATCH_S)

    async def _listen(self, client: aiomqtt.Client, inbox: asyncio.Queue[bytes]) -> None:
        async for message in client.messages:
            if message.retain:
                self._retained = message.payload
            elif message.payload:  # An empty one only clears what was retained.
                with suppress(asyncio.QueueFull):
                    inbox.put_nowait(message.payload)

    async def _was_retained(self, client: aiomqtt.Client, payload: bytes) -> bool:
        """MQTT 3.1.1 hides the flag from those already subscribed, but shows it on subscribing."""
        self._retained = None
        await client.subscribe(f"{self._topic}/commands", qos=1)
        # The broker answers in order, so by its next answer anything retained has come.
        await client.subscribe(f"{self._topic}/commands", qos=1)
        await asyncio.sleep(0.01)
        return self._retained == payload

    async def _serve(self, client: aiomqtt.Client, inbox: asyncio.Queue[bytes]) -> None:
        """One command at a time, so that a flood costs at most one change in a tick."""
        while True:
            payload, name, error = await inbox.get(), None, None
            try:
                table = decode(payload)
                name = table["id"] if isinstance(table.get("id"), str | int) else None
                asked = parse_command(table)
                if await self._was_retained(client, payload):
                    raise InputError(
                        "A retained command is ignored. Clear it, and send it plainly."
                    )
                error = await asyncio.wrap_future(self._submit(asked))
            except InputError as refusal:
                error = str(refusal)
            self.messages.waiting.append(("replies", {"id": name, "ok": not error, "error": error}))

    def _submit(self, asked: Command) -> Future[str | None]:
        outcome = Future[str | None]()

        def attempt() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    obey(self._session, asked)
                except InputError as refusal:  # Anything that escapes a tick stops the rig.
                    outcome.set_result(str(refusal))
                else:
                    outcome.set_result(None)

        self._session.submit(attempt, urgent=asked.command != "change")
        return outcome
