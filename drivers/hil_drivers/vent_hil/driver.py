"""The host's side of a lab-built device: one function 23 transaction a tick.

Each request carries a new sequence number that the reply repeats, so a late reply is never taken
for a new one, and a request can follow a lost one as soon as the line is free.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from typing import NamedTuple

from hil_drivers.actuation import GuardedActuator, setpoint_range
from hil_drivers.clock import Clock
from hil_drivers.driver import (
    CHANNELS,
    ActuatorLimits,
    Driver,
    Identity,
    Notice,
    Role,
    Sample,
    Transport,
)
from hil_drivers.errors import DeviceError
from hil_drivers.lung_law import Drive, LawFollower, LungLaw, Tuning
from hil_drivers.modbus import ModbusOptions, codec
from hil_drivers.modbus.client import ModbusClient
from hil_drivers.vent_hil import registers
from hil_drivers.vent_hil.registers import (
    CONTROL,
    CYLINDER,
    DRIVE,
    IDENTITY,
    LAW,
    LIMITS,
    PISTON_STATUS_COUNT,
    STATUS,
    TUNING,
    Block,
    Command,
    Flag,
    State,
)

_DEVICE = "a device with the vent-hil register map"
# Plain numbers, as a member of an enumeration is slow to look up in every tick.
_MOVING, _RUN, _TUNED = (int(State.HOMING), int(State.ARMED)), int(Command.RUN), int(Flag.TUNED)
_PREPARING_S = 35.0
_REPEAT_S = 0.02
_NO_CO2 = bytes.fromhex("7fc00000")
_LAW_STALE_S = 0.2
"""A piston under a law keeps its own limits, so it is given longer for a few lost replies."""


class Status(NamedTuple):
    """The status block, with its readings in the order of `registers.READINGS`."""

    state: int
    fault: int
    flags: int
    counter: int
    readings: Sequence[float]

    @classmethod
    def decode(cls, reply: bytes) -> "Status":
        """From the PDU that answers a read of the block, or of a piston's part of it."""
        values = STATUS.layout.unpack_from(reply + _NO_CO2, 2)
        return tuple.__new__(cls, (values[1], values[2], values[3], values[4], values[5:]))


def fault_message(code: int) -> str:
    """What a value of the fault register means."""
    known = {fault.value: fault.meaning for fault in registers.Fault}
    return known.get(code, f"It stopped with fault code {code}. See its builder's notes.")


class _VentHilDriver(Driver):
    """Identification and readings, which sensors and actuators share."""

    def __init__(
        self, role: Role, transport: Transport, clock: Clock, options: ModbusOptions, tcp: bool
    ) -> None:
        super().__init__(role, transport, clock)
        self.channels = CHANNELS[role]
        self.stale_after_s = self._usual_stale_s = max(0.1, 5 * options.reply_timeout_s)
        self._slots = [(name, registers.READINGS.index(name)) for name in self.channels]
        self._client = ModbusClient(self, options, tcp, _DEVICE)
        self._sequence = 0
        self._counter: int | None = None
        self._samples: list[Sample] = []
        self._held = False
        self._drive: Drive | None = None
        self._watchdog_ms = registers.WATCHDOG_MS

    async def connect(self) -> Identity:
        with self._holding_line():
            self._client.reset()
            request = codec.read_request(IDENTITY.address, IDENTITY.count)
            reply = await self._client.ask(request, "identify itself")
            magic, version, kind, emulated, firmware, serial, self._watchdog_ms = (
                IDENTITY.layout.unpack_from(reply, 2)
            )
            self._check_identity(magic, version, kind)
            self._drive = None
            if version >= 2 and self.role == "flow_generator":
                request = codec.read_request(DRIVE.address, DRIVE.count)
                reply = await self._client.ask(request, "describe its drive")
                self._drive = Drive(*DRIVE.layout.unpack_from(reply, 2))
            self._counter, self._samples = (await self._ask(Command.NONE)).counter, []
        model = f"vent-hil {self.role.replace('_', ' ')}"
        return Identity(model, str(serial), f"{firmware >> 8}.{firmware & 0xFF}", bool(emulated))

    def _check_identity(self, magic: int, version: int, kind: int) -> None:
        if magic != registers.MAGIC:
            raise DeviceError(
                f'This Modbus device is not {_DEVICE}. Check the port, or use driver = "modbus".'
            )
        if not 1 <= version <= registers.MAP_VERSION:
            raise DeviceError(
                f"The device has register map {version}, and this driver knows "
                f"1 to {registers.MAP_VERSION}. Update whichever is older."
            )
        if kind != registers.Kind[self.role.upper()]:
            names = {known.value: known.name.lower() for known in registers.Kind}
            raise DeviceError(
                f"The device on this port is a {names.get(kind, f'kind {kind}')}, "
                f"not a {self.role}. Check which port is which in the rig's settings."
            )

    def poll(self, now_s: float) -> Sequence[Sample]:
        self._collect(now_s)
        samples, self._samples = self._samples, []
        return samples

    def end_tick(self, now_s: float) -> None:
        if not self._held and self._client.can_send(now_s):
            self._client.send(self._request(Command.NONE), now_s)

    def _collect(self, now_s: float) -> None:
        if self._held or (reply := self._client.collect(now_s)) is None:
            return
        if reply[0] & codec.EXCEPTION_BIT:
            self.report_damage(f"a request failed: {codec.refusal(reply)}")
            return
        status = Status.decode(reply)
        if status.counter != self._counter:
            self._counter, readings, sample = status.counter, status.readings, {}
            for name, slot in self._slots:
                sample[name] = readings[slot]
            self._samples.append(sample)
        self._on_status(status, now_s)

    def _on_status(self, status: Status, now_s: float) -> None:
        """See each status that arrives during a run."""

    def _request(self, command: Command) -> codec.Request:
        return self._exchange(CONTROL, (command, 0.0), STATUS.count)

    def _exchange(self, block: Block, values: Sequence[float], count: int) -> codec.Request:
        """Write a block that begins with a sequence number, and read the status."""
        self._sequence = self._sequence % 0xFFFF + 1
        data = block.layout.pack(self._sequence, *values)
        return codec.read_write_request(STATUS.address, count, block.address, data, echo=data[:2])

    async def _ask(self, command: Command) -> Status:
        request = self._request(command)
        # Retry quickly at first: this device's watchdog, or another's, may be running.
        for _ in range(0 if command is Command.NONE else 4):
            reply = await self._client.attempt(request)
            if reply and not codec.refusal(reply):
                return Status.decode(reply)
            self._between_tries()
        return Status.decode(await self._client.ask(request, "take a command"))

    def _between_tries(self) -> None:
        """Raise to give up a command that has not been answered."""

    @contextlib.contextmanager
    def _holding_line(self) -> Iterator[None]:
        """Keep ticks off the line while a coroutine uses it."""
        self._held = True
        try:
            yield
        finally:
            self._held = False


class VentHilSensor(_VentHilDriver):
    """A flow sensor, or an outside controller that supplies flow."""


class VentHilActuator(_VentHilDriver, GuardedActuator, LawFollower):
    """A flow generator, CPAP blower, dosing valve or Paw output."""

    watchdog_s: float | None = registers.WATCHDOG_MS / 1000
    _stop_request: codec.Request | None = None
    _order: tuple[LungLaw, Tuning] | None = None
    """The newest law that has not been sent."""
    _tuned = False

    async def connect(self) -> Identity:
        self._armed, self._setpoint = False, None
        identity = await super().connect()
        self.watchdog_s = self._watchdog_ms / 1000 or None
        self.law_drive = self._drive
        self.counts_cylinder = bool(self._drive) and await self._has_block(CYLINDER)
        return identity

    async def _has_block(self, block: Block) -> bool:
        """Earlier firmware with the same version of the map refuses the address."""
        with self._holding_line():
            for _ in range(8):
                reply = await self._client.attempt(codec.read_request(block.address, block.count))
                if reply and not codec.refusal(reply):
                    return True
                if reply and reply[1] == codec.ILLEGAL_ADDRESS:
                    return False
        raise DeviceError("The device stopped answering. Check its cable.")

    async def prepare(self, limits: ActuatorLimits) -> None:
        self._begin_preparing()
        with self._stopping_on_failure(), self._holding_line():
            await self._ask(Command.CLEAR)
            request = codec.write_request(LIMITS.address, LIMITS.layout.pack(*astuple(limits)))
            await self._client.ask(request, "take the rig's limits, which may exceed its own")
            if self.counts_cylinder:
                data = CYLINDER.layout.pack(*self.cylinder)
                request = codec.write_request(CYLINDER.address, data)
                await self._client.ask(request, "take the volume of its cylinder")
            status = await self._repeat(Command.ZERO, Flag.ZEROED, "zero")
            if status.flags & Flag.ZERO_SKIPPED:
                message = "Zeroing was skipped, as more than 1 cmH2O is present."
                self.notices.append(Notice("status", {"message": message}))
            self._safe = False
            await self._repeat(Command.HOME, Flag.HOMED, "home")
        self._range, self._safe = setpoint_range(self.role, limits), True

    async def _repeat(self, command: Command, done: Flag, verb: str) -> Status:
        deadline_s = self.clock.now() + _PREPARING_S
        while self.clock.now() < deadline_s:
            self._check_not_stopped()
            status = await self._ask(command)
            if status.fault:
                raise DeviceError(f"The device could not {verb}. {fault_message(status.fault)}")
            if status.flags & done:
                return status
            await self.clock.sleep(_REPEAT_S)
        raise DeviceError(f"The device did not {verb} in {_PREPARING_S:g} s. Check its firmware.")

    async def arm(self) -> None:
        self._begin_arming()
        with self._stopping_on_failure(), self._holding_line():
            status = await self._ask(Command.ARM)
            self._check_not_stopped()
            if status.state != State.ARMED:
                cause = fault_message(status.fault) if status.fault else "It may have restarted."
                raise DeviceError(f"The device would not arm. {cause}")
        self._armed, self._order, self._tuned = True, None, False

    def follow(self, law: LungLaw, tuning: Tuning, now_s: float) -> None:
        if not self._armed:
            return
        if law.is_sound:
            self._order, self._setpoint = (law, tuning), None
            self.stale_after_s = max(self._usual_stale_s, _LAW_STALE_S)
        else:
            self._trip(f"The patient model gave invalid values for the lung law: {law}.", now_s)

    def _between_tries(self) -> None:
        self._check_not_stopped()

    def poll(self, now_s: float) -> Sequence[Sample]:
        self._collect(now_s)
        samples, self._samples = self._samples, []
        if self._stopping:
            self._offer_stop(now_s)
        return samples

    def end_tick(self, now_s: float) -> None:
        if self._stopping:
            self._offer_stop(now_s)
        elif self._armed and self._order and self._setpoint is None:
            if self._client.can_send(now_s):
                (law, tuning), self._order = self._order, None
                block, values = (LAW, law) if self._tuned else (TUNING, tuning)
                self._client.send(self._exchange(block, values, PISTON_STATUS_COUNT), now_s)
        elif self._setpoint is None:
            super().end_tick(now_s)
        elif self._client.can_send(now_s):
            setpoint, self._setpoint = self._setpoint, None
            self._client.send(self._exchange(CONTROL, (_RUN, setpoint), STATUS.count), now_s)

    def _send_stop(self, now_s: float) -> None:
        self.stale_after_s = self._usual_stale_s
        self._collect(now_s)
        if self._stopping:
            self._offer_stop(now_s)

    def _offer_stop(self, now_s: float) -> None:
        urgent = self._client.waiting is not self._stop_request
        if not self._held and self._client.can_send(now_s, urgent):
            self._stop_request = self._request(Command.SAFE)
            self._client.send(self._stop_request, now_s)

    def _on_status(self, status: Status, now_s: float) -> None:
        self.clock_ms, self._tuned = status.counter, bool(status.flags & _TUNED)
        if status.state in _MOVING:
            return
        if self._armed:
            cause = "It disarmed itself, so it may have restarted. Check its power."
            message = fault_message(status.fault) if status.fault else cause
            self.notices.append(Notice("fault", {"message": message}))
            self._armed, self._setpoint = False, None
        self._confirm_safe()
