"""The host's side of a device with a user's register map."""

from collections.abc import Sequence

from hil_drivers.actuation import setpoint_range
from hil_drivers.clock import Clock
from hil_drivers.driver import (
    CHANNELS,
    SETPOINTS,
    ActuatorLimits,
    Identity,
    Role,
    Sample,
    Transport,
)
from hil_drivers.modbus import codec
from hil_drivers.modbus.polled import PolledActuator, PolledDriver
from hil_drivers.user_map import UserMapOptions
from hil_drivers.user_map.codec import Number, ReadPlan


class UserMapSensor(PolledDriver):
    """Reads the registers that the rig file names."""

    _device = "the Modbus device that the rig's settings describe"

    def __init__(
        self, role: Role, transport: Transport, clock: Clock, options: UserMapOptions, tcp: bool
    ) -> None:
        super().__init__(role, transport, clock, options, tcp)
        readings = options.readings_for(role)
        self.channels = tuple(name for name in CHANNELS[role] if name in readings)
        self._plan, self._unit_id = ReadPlan(readings), options.unit_id
        self._reads = self._plan.requests
        self.gas = "ATP" if role == "flow_generator" else "unknown"

    async def connect(self) -> Identity:
        await self._first_reads()
        return Identity(f"Modbus unit {self._unit_id}")

    def _sample(self, replies: Sequence[bytes], now_s: float) -> Sample:
        return self._plan.sample(replies)


class UserMapActuator(UserMapSensor, PolledActuator):
    """Its safe state is a setpoint of 0, confirmed when the device acknowledges the write."""

    def __init__(
        self, role: Role, transport: Transport, clock: Clock, options: UserMapOptions, tcp: bool
    ) -> None:
        super().__init__(role, transport, clock, options, tcp)
        assert options.setpoint is not None
        self.watchdog_s = options.watchdog_s
        self._register = options.setpoint
        self._number = Number(SETPOINTS[role], options.setpoint)
        self._stop_writes = (self._setpoint_write(0.0),)

    async def connect(self) -> Identity:
        self._armed, self._setpoint = False, None
        return await super().connect()

    async def prepare(self, limits: ActuatorLimits) -> None:
        self._begin_preparing()
        with self._stopping_on_failure():
            await self._client.ask(self._stop_writes[0], "take a setpoint of 0")
            self._restart()
            if self.role == "flow_generator":
                await self._move_home(limits)
                await self._stop_and_confirm()
        self._limits, self._range, self._safe = limits, setpoint_range(self.role, limits), True

    async def arm(self) -> None:
        self._begin_arming()
        if self.role == "flow_generator":
            # A piston may move only on a fresh position.
            replies = [await self._client.ask(read, "give its position") for read in self._reads]
            self._restart()
            self._sample(replies, self.clock.now())
            self._check_not_stopped()
        self._armed = True

    def _sample(self, replies: Sequence[bytes], now_s: float) -> Sample:
        self._note_sample(sample := super()._sample(replies, now_s), now_s)
        return sample

    def _setpoint_write(self, setpoint: float) -> codec.Request:
        register = self._register
        return codec.write_request(
            register.address, self._number.encode(setpoint), register.function
        )

    def _on_written(self, request: codec.Request) -> None:
        if self._stopping and request is self._stop_writes[0]:
            self._confirm_safe()
