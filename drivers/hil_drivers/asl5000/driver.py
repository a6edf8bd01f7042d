"""The host's side of an ASL 5000.

IngMar's program runs the piston, and goes on doing so whatever becomes of this one. So safe is
only ever its own word that it is idle, and the program is never closed before that word has come.
"""

import contextlib
import math
from collections import deque
from collections.abc import Sequence

from hil_drivers.actuation import GuardedActuator
from hil_drivers.asl5000 import AslOptions, codec
from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, ActuatorLimits, Identity, Notice, Sample, Transport
from hil_drivers.errors import DeviceError
from hil_drivers.lung_simulator import DialledLung, LungSimulator
from hil_drivers.waiting import no_answer, wait_for

_GREETING_S = 3.0
_REPLY_S = 5.0
_OPENING_S = 35.0
_CHANGING_S = 65.0
"""A change of lung can take a minute, and every other command is refused until it is done."""
_WAVEFORM_S = 10.0
_STATUS_EVERY_S = 0.25
_STOP_WAITS_S = 1.0
"""Nothing should be sent before the prompt, but an order to stop waits only this long for it."""
_JITTER_S = 0.1
"""Samples are held this much longer than they must be, so that a late message leaves no gap."""
_STOP, _STATUS = codec.encode("es"), codec.encode("tc", SIM_STATUS="?")


class AslDriver(GuardedActuator, LungSimulator):
    """While idle it has no waveform, and each reply about its status is a sample with no value."""

    channels = CHANNELS["lung_simulator"]
    stream_period_s = codec.PERIOD_S
    stale_after_s = 1.5
    stops_within_s = _CHANGING_S

    def __init__(self, transport: Transport, clock: Clock, options: AslOptions) -> None:
        super().__init__("lung_simulator", transport, clock)
        self._options = options
        self._decoder, self._waveform = codec.Decoder(), codec.Waveform()
        self._queue: deque[Sample] = deque()
        self._most_queued = 1
        self._waiting: bytes | None = None
        self._reply: codec.Reply | None = None
        self._sent_s = self._status_s = self._release_s = -math.inf
        self._status = ""
        self._wanted: DialledLung | None = None
        self._dialled: DialledLung | None = None
        self._heard = self._stop_sent = self._may_dial = False
        self._opened = False
        """Whether it was we who opened IngMar's program."""
        self._in_control = False
        """Whether we have taken charge of the piston, and so must leave it stopped."""

    async def connect(self) -> Identity:
        self._armed, self._heard, self._status_s = False, False, -math.inf
        self._decoder, self._waveform = codec.Decoder(), codec.Waveform()
        self._waiting, self._reply = b"", None
        if not await self._answer(_GREETING_S):
            check = "that the port is its automation server's, usually 6341"
            raise no_answer("an ASL 5000", self._heard, check, serial=False)
        options = self._options
        opening = codec.encode("oa", id=options.simulator_id, path=options.program, gui=0)
        opened = await self._ask(opening, _OPENING_S)
        self._opened = self._opened or opened.error in (None, codec.TIMED_OUT)
        status = await self._ask(_STATUS)
        if status.error:
            cause = (opened if opened.error else status).complaint
            raise DeviceError(f"IngMar's program did not open {options.simulator_id}: {cause}")
        version = await self._ask(codec.encode("tc", SW_VERSION="?"))
        self._queue.clear()
        if self._status != codec.IDLE:
            message = f"It is not idle: its status is {self._status or 'not given'}."
            self.notices.append(Notice("status", {"message": f"{message} Arming will stop it."}))
        number = "" if version.error else version.values.get("SW_VERSION", "").lower()
        self._status_s = -math.inf
        return Identity("ASL 5000", status.identity, number, version.is_simulated)

    async def _answer(self, timeout_s: float) -> codec.Reply | None:
        def reply() -> codec.Reply | None:
            self._collect(self.clock.now())
            return self._reply if self._waiting is None else None

        return await wait_for(self.clock, reply, timeout_s)

    async def _ask(self, command: bytes, timeout_s: float = _REPLY_S) -> codec.Reply:
        if self._waiting is not None:
            await self._answer(_REPLY_S)
        give_up_s = self.clock.now() + _CHANGING_S
        while self.clock.now() < give_up_s:
            self._send(command, self.clock.now())
            if (reply := await self._answer(timeout_s)) is None:
                self.stats.timeouts += 1
                break
            if reply.error != codec.TOO_EARLY:
                return reply
            await self.clock.sleep(0.5)
        raise DeviceError(
            f"IngMar's program did not finish `{command[:2].decode()}`. Look at its computer."
        )

    async def _require(self, command: bytes, purpose: str, timeout_s: float = _REPLY_S) -> None:
        self._check_not_stopped()
        if (reply := await self._ask(command, timeout_s)).error:
            raise DeviceError(f"The ASL 5000 would not {purpose}: {reply.complaint}")

    async def _stop_and_confirm(self) -> None:
        """`es` is refused when it is idle already, and may time out yet act. Only `tc` counts."""
        for _ in range(10):
            await self._ask(_STOP)
            await self._ask(_STATUS)
            if self._status == codec.IDLE:
                return
            await self.clock.sleep(0.5)
        raise DeviceError(
            f"The ASL 5000 does not confirm that it has stopped: its status is "
            f"{self._status or 'not given'}. Stop it in IngMar's program, or switch it off."
        )

    async def prepare(self, limits: ActuatorLimits) -> None:
        self._begin_preparing()
        self._in_control, options = True, self._options
        with self._stopping_on_failure():
            await self._stop_and_confirm()
            self._queue.clear()
            if options.script:
                choice = codec.encode("sf", name=options.script, path=options.script_folder)
                await self._require(choice, "load the script")
        self._range, self._safe = (0.0, 0.0), True

    async def arm(self) -> None:
        self._begin_arming()
        with self._stopping_on_failure():
            self._status, self._dialled = "", None
            await self._require(codec.encode("rs", wf=0, ow=1, name="vent-hil"), "run", _OPENING_S)
            await self._require(codec.encode("im"), "enter interactive mode")
            if self._wanted:
                await self._require(
                    codec.encode_lung(self._wanted), "accept the patient", _CHANGING_S
                )
            self._queue.clear()
            await self._await_waveform()
            self._check_not_stopped()
        self._armed = True

    async def _await_waveform(self) -> None:
        def flowing() -> bool | None:
            self._collect(self.clock.now())
            return bool(self._queue or self._waveform.trouble) or None

        await wait_for(self.clock, flowing, _WAVEFORM_S)
        if not self._queue:
            port = self._options.waveform_port
            silent = (
                f"It runs, but no waveform comes. Check waveform_port ({port}) and the firewall."
            )
            raise DeviceError(self._waveform.trouble or silent)

    def dial(self, lung: DialledLung) -> None:
        self._wanted = lung

    def poll(self, now_s: float) -> Sequence[Sample]:
        """Rows come about 100 at a time, and are released at the pace at which they were taken."""
        self._collect(now_s)
        samples, queue = [], self._queue
        while queue and (
            self._release_s <= now_s + codec.PERIOD_S / 2 or len(queue) > self._most_queued
        ):
            samples.append(queue.popleft())
            self._release_s = min(self._release_s, now_s + codec.PERIOD_S) + codec.PERIOD_S
        if not queue:
            self._release_s = max(self._release_s, now_s + codec.PERIOD_S)
        return samples

    def _collect(self, now_s: float) -> None:
        if not (data := self.transport.read()):
            return
        self._heard = True
        for event in self._decoder.feed(data):
            if isinstance(event, codec.Reply):
                self._on_reply(event, now_s)
            else:
                self._on_waveform(list(filter(None, self._waveform.read(event))), now_s)
                self.trouble = self._waveform.trouble

    def _on_waveform(self, samples: list[Sample], now_s: float) -> None:
        if not self._queue:
            self._release_s = now_s + _JITTER_S
        self._queue.extend(samples)
        # More than this is a backlog, which is released at once so that the delay stays bounded.
        self._most_queued = max(
            self._most_queued, len(samples) + round(3 * _JITTER_S / codec.PERIOD_S)
        )
        held_s = self._release_s - now_s + len(self._queue) * codec.PERIOD_S
        self.delay_s = min(held_s, self._most_queued * codec.PERIOD_S) + self._waveform.pending_s

    def _on_reply(self, reply: codec.Reply, now_s: float) -> None:
        command, self._waiting, self._reply = self._waiting, None, reply
        if command:
            self.stats.round_trips_s.append(now_s - self._sent_s)
        if command == _STATUS:
            self._status = "" if reply.error else reply.values.get("SIM_STATUS", "")
            self._on_status(reply, now_s)
        elif command and command.startswith(b"ic ") and not reply.error:
            if self._wanted and command == codec.encode_lung(self._wanted):
                self._dialled = self._wanted
            else:
                self._dialled = None
            message = f"It accepted the patient: {command[3:].decode().strip()}."
            self.notices.append(Notice("status", {"message": message}))
        elif self._armed and reply.error not in (None, codec.TOO_EARLY, codec.TIMED_OUT):
            self._trip(f"It refused the patient: {reply.complaint}", now_s)

    def _on_status(self, reply: codec.Reply, now_s: float) -> None:
        idle = self._status == codec.IDLE
        if not self._armed and not self._queue and (idle or not self._in_control):
            self._queue.append(codec.NO_SAMPLE)
        if self._stopping:
            if idle and self._stop_sent:
                self._confirm_safe()
            self._stop_sent = False
        elif self._armed and idle:
            self._trip("It was stopped in IngMar's program, or its script ran out.", now_s)
        elif self._armed and reply.error not in (None, codec.TOO_EARLY, codec.TIMED_OUT):
            self._trip(reply.complaint, now_s)
        elif self._safe and self._in_control and self._status and not idle:
            # A start that had timed out has acted after all.
            self._safe = False
            self.make_safe(now_s)

    def end_tick(self, now_s: float) -> None:
        if self._waiting is not None:
            usual_s = _CHANGING_S if self._waiting.startswith(b"ic ") else _REPLY_S
            if now_s - self._sent_s < (_STOP_WAITS_S if self._stopping else usual_s):
                return
            self.stats.timeouts += 1
        if self._stopping and not self._stop_sent:
            if now_s - self._status_s >= _STATUS_EVERY_S:
                self._send(_STOP, now_s)
        elif self._stopping or now_s - self._status_s >= _STATUS_EVERY_S:
            self._send(_STATUS, now_s)
        elif self._armed and self._may_dial and self._wanted and self._wanted != self._dialled:
            self._may_dial = False  # Until the next status, so that a ramp cannot flood it.
            self._send(codec.encode_lung(self._wanted), now_s)

    def _send(self, command: bytes, now_s: float) -> None:
        self._waiting, self._sent_s = command, now_s
        if command == _STATUS:
            self._status_s, self._may_dial = now_s, True
        self._stop_sent = self._stop_sent or command == _STOP
        self.transport.write(command)

    def _send_stop(self, now_s: float) -> None:
        if self._in_control and self._waiting == _STOP:
            return
        self._in_control, self._stop_sent, self._status_s = True, False, -math.inf
        self._collect(now_s)
        self.end_tick(now_s)

    def make_safe(self, now_s: float) -> None:
        """A simulation that someone else started, and that we only looked at, is left running."""
        if self._in_control or self._opened:
            super().make_safe(now_s)

    async def disconnect(self) -> None:
        self._armed = False
        if self._in_control or self._opened:
            await self._stop_and_confirm()
            self._confirm_safe()
        if self._opened:
            self._opened = False
            if (await self._ask(codec.encode("ex"), _OPENING_S)).error:
                raise DeviceError(
                    "It had stopped, but IngMar's program did not close cleanly. "
                    "See that the piston is still."
                )
        with contextlib.suppress(DeviceError):
            self.transport.write(codec.encode("qt"))
