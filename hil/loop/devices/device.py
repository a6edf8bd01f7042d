"""One role's driver as the loop sees it: its newest readings, their age, and whether it is lost."""

import contextlib
import math
import statistics
from collections.abc import Sequence
from itertools import islice
from typing import Any

from hil_drivers.driver import Actuator, Driver, Identity, Sample
from hil_drivers.errors import DeviceError
from hil_drivers.gas import Gas
from hil_drivers.lung_law import LawFollower, LungLaw, Tuning

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5.0
RECENT_REPLIES = 9


class Device:
    """Keeps a driver's failures from escaping into the tick."""

    def __init__(
        self,
        driver: Driver,
        port: str,
        emulated: bool,
        stale_after_s: float,
        gas: Gas | None = None,
    ) -> None:
        self.driver = driver
        self.role = driver.role
        self.port = port
        self.main_channel = "flow_ml_s" if self.role == "ventilator" else driver.channels[0]
        """The channel that shows whether it is giving readings."""
        self.actuator = driver if isinstance(driver, Actuator) else None
        self._follower = driver if isinstance(driver, LawFollower) else None
        self.identity = Identity("")
        self.fell_back = False
        self.lost: str | None = "It has not been connected."
        self.busy = False
        """True while a coroutine is using the line, when the tick must leave it alone."""
        self.standby = False
        self.fresh: Sequence[Sample] = ()
        """The samples that arrived for this tick."""
        self.latest: Sample = {}
        self.previous: Sample = {}
        """What was newest a tick ago."""
        self.sampled_s = math.nan
        """When the newest sample was taken: on being asked for, or else on arriving."""
        self.age_s = math.inf
        self.setpoint = math.nan
        self.reported: dict[str, Any] = {}
        """The device's latest `breath`, `settings` and `alarms` notices."""
        self._emulated = emulated
        self._least_stale_s = stale_after_s
        self._gas = gas

    @property
    def gas(self) -> Gas:
        """The conditions of its flows and volumes: the rig file's word, or else its driver's."""
        # Our emulated ventilators and register maps state the circuit's own gas unless told.
        plain = self.simulated and (self.role == "ventilator" or self.driver.gas == "unknown")
        return self._gas or ("ATP" if plain else self.driver.gas)

    @property
    def measures_gas(self) -> bool:
        """Whether it reports a flow."""
        return bool({"flow_ml_s", "co2_ml_min"} & set(self.driver.channels))

    @property
    def simulated(self) -> bool:
        """Whether the rig file or the device itself says that it is an emulator."""
        return self._emulated or self.identity.emulated

    @property
    def stale(self) -> bool:
        """Whether it has been silent for longer than a healthy one ever is."""
        return self.age_s > max(self.driver.stale_after_s, self._least_stale_s)

    @property
    def condition(self) -> str:
        """One word for the screen: lost, standby, stale, simulated or real."""
        if self.lost:
            return "lost"
        if self.standby:
            return "standby"
        if self.stale and not self.busy:
            return "stale"
        return "simulated" if self.simulated else "real"

    def value(self, channel: str) -> float:
        """The newest reading, or NaN if there is none that can be trusted."""
        return self.latest.get(channel, math.nan)

    def reply_s(self, rate_hz: float) -> float:
        """How long a reading has lately taken, with each reply rounded up to a whole tick."""
        recent = list(islice(reversed(self.driver.stats.round_trips_s), RECENT_REPLIES))
        ticks = math.ceil(statistics.median(recent) * rate_hz - 0.2) if recent else 1
        return max(ticks, 1) * self.driver.exchanges / rate_hz

    def status(self) -> dict[str, Any]:
        """Its condition and newest readings as plain data."""
        return {
            "condition": self.condition,
            "simulated": self.simulated,
            "fallback": self.fell_back,
            "model": self.identity.model,
            "port": self.port,
            "actuator": self.actuator is not None,
            "readings": dict(self.latest),
            "reported": dict(self.reported),
        }

    async def connect(self) -> None:
        """Open the port and identify the device, or raise `DeviceError` with the port shut."""
        transport, self.busy = self.driver.transport, True
        try:
            transport.close()
            await transport.open()
            self.identity = await self.driver.connect()
        except BaseException:
            transport.close()
            raise
        finally:
            self.busy = False
        self.lost, self.age_s, self.latest = None, 0.0, {}

    async def reconnect(self) -> None:
        """Try until it works, waiting twice as long after each failure.

        An actuator is then ordered safe, as one with no watchdog still has its last setpoint.
        """
        pause_s = FIRST_RETRY_S
        while self.lost:
            await self.driver.clock.sleep(pause_s)
            if self.lost and not self.busy:  # Arming may have got there first.
                with contextlib.suppress(DeviceError):
                    await self.connect()
                    self.make_safe(self.driver.clock.now())
            pause_s = min(2 * pause_s, LONGEST_RETRY_S)

    async def disconnect(self) -> str | None:
        """Leave the device as it was found and release its port. Returns why that failed."""
        try:
            if not self.lost:
                await self.driver.disconnect()
        except DeviceError as error:
            return str(error)
        finally:
            self.driver.transport.close()
        return None

    def poll(self, now_s: float, elapsed_s: float) -> None:
        """Take in what has arrived."""
        self.fresh, self.previous = (), self.latest
        if self.busy:
            self.latest = {}
            return
        asked_s = self.driver.asked_s
        if not self.lost:
            try:
                self.fresh = self.driver.poll(now_s)
            except DeviceError as error:
                self.lose(str(error))
        if self.fresh:
            self.latest, self.age_s = self.fresh[-1], 0.0
            self.sampled_s = now_s if asked_s is None else asked_s
        else:
            self.age_s += elapsed_s
            if self.latest and self.stale:
                self.latest = {}

    def command(
        self, setpoint: float, now_s: float, law: tuple[LungLaw, Tuning] | None = None
    ) -> None:
        """Give an actuator its setpoint, or a piston the law that is expected to lead to it."""
        assert self.actuator is not None
        self.setpoint = setpoint
        try:
            if law and self._follower:
                self._follower.follow(law[0], law[1], now_s)
            else:
                self.actuator.command(setpoint, now_s)
        except DeviceError as error:
            self.lose(str(error))

    def make_safe(self, now_s: float) -> None:
        """Order an actuator to its safe state, if its line is still there."""
        self.setpoint = math.nan
        if self.actuator is not None and not self.lost:
            self.busy = False  # Whatever was homing or arming it is being cancelled.
            try:
                self.actuator.make_safe(now_s)
            except DeviceError as error:
                self.lose(str(error))

    def end_tick(self, now_s: float) -> None:
        """Let the driver send this tick's request."""
        if not (self.busy or self.lost):
            try:
                self.driver.end_tick(now_s)
            except DeviceError as error:
                self.lose(str(error))

    def discard(self) -> None:
        """Forget the newest readings, which cannot be trusted."""
        self.latest, self.fresh = {}, ()

    def lose(self, reason: str) -> None:
        """Give the device up until it is connected again."""
        self.lost = reason
        self.discard()
