"""The host's side of an AirSense 10. Every write goes through the codec's allow-list."""

import math
from collections.abc import Sequence

from hil_drivers.actuation import GuardedActuator, setpoint_range
from hil_drivers.airsense import codec
from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, ActuatorLimits, Identity, Notice, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.waiting import no_answer, wait_for

_REPLY_S = 0.25
_STOP_AGAIN_S = 0.05
_CHECK_EVERY_S = 0.5
_STARTING_S = 3.0
_SILENT_S = 0.1
# The pressure is a stored setting, so it is not rewritten at the loop's rate.
_REWRITE_S = 0.2
_PLAIN_CPAP = {"#MOP": 0, "#RMA": 0, "#EPA": 0, "#SST": 0}
_STOP, _START = codec.write_request("#ROP", 0), codec.write_request("#ROP", 1)
_STATE, _PRESSURE, _FLOW = "G S #ZRM", "G S #MKP", "G S #RFL"


def _setting_ignored_message(request: str, value: str) -> str:
    name, wanted = request[5:].split()
    return f"The AirSense kept {name} at {value} when told {wanted}. Stop it with its button."


class AirSenseDriver(GuardedActuator):
    """Runs plain CPAP at 4 to 20 cmH2O. Safe is standby, as is a setpoint of 0."""

    channels = CHANNELS["cpap"]
    stream_period_s = codec.PERIOD_S
    stale_after_s = 0.5
    stops_within_s = _STARTING_S
    gas = "unknown"

    def __init__(self, transport: Transport, clock: Clock) -> None:
        super().__init__("cpap", transport, clock)
        self._decoder = codec.FrameDecoder()
        self._found: dict[str, int] = {}
        self._waiting: str | None = None
        self._sent_s = self._live_s = self._checked_s = self._rewritten_s = -math.inf
        self._started_s: float | None = None
        self._wanted = self._stored = 0
        self._paw_cmh2o: float | None = None
        self._stop_taken = False
        """Whether it has accepted the order to stop, so that its state is what to ask next."""

    async def connect(self) -> Identity:
        self._armed, self._setpoint, self._decoder = False, None, codec.FrameDecoder()
        self.transport.read()
        model = await self._ask("G S #PNA")
        serial, software = await self._ask("G S #SRN"), await self._ask("G S #SID")
        state = await self._state()
        failed = state == codec.SYSTEM_ERROR
        self.trouble = "It reports a system error. See its screen." if failed else None
        if state == codec.THERAPY:
            self.notices.append(Notice("status", {"message": "It is blowing. Arming stops it."}))
        await self._ask(codec.write_request("&PMD", 1))
        self._live_s = self.clock.now()
        return Identity(model.replace("_", " "), serial, software, EMULATOR_MARK in software)

    async def _ask(self, request: str) -> str:
        heard, self._waiting = False, None

        def reply() -> codec.Frame | None:
            nonlocal heard
            data = self.transport.read()
            heard = heard or bool(data)
            frames = [frame for frame in self._decoder.feed(data) if frame]
            return next((f for f in frames if f.payload.startswith(f"{request} = ")), None)

        for attempt in range(5):
            sent_s = self.clock.now()
            # UP resets the device's parser, which half a frame may have left waiting.
            self.transport.write(b"UP" * bool(attempt) + codec.encode("Q", request))
            if frame := await wait_for(self.clock, reply, _REPLY_S):
                self.stats.round_trips_s.append(self.clock.now() - sent_s)
                value = frame.payload[len(request) + 3 :].strip()
                if frame.kind == "R":
                    # Without the stream the values are asked for, so only settings must take.
                    if request.startswith("P S #") and not codec.accepted(request, value):
                        raise DeviceError(_setting_ignored_message(request, value))
                    return value
                raise DeviceError(
                    f"The AirSense refused {request} (error {value}). "
                    "Check that it is an AirSense 10 with its stock firmware."
                )
            self.stats.timeouts += 1
        raise no_answer("an AirSense 10", heard, "its power and its 3.3 V serial adapter")

    async def _state(self) -> int | None:
        text = await self._ask(_STATE)
        return int(text, 16) if codec.HEX.fullmatch(text) else None

    async def _stand_by(self) -> None:
        await self._ask(_STOP)
        deadline_s = self.clock.now() + _STARTING_S
        while (state := await self._state()) != codec.STANDBY:
            if state == codec.SYSTEM_ERROR:
                raise DeviceError("The AirSense reports a system error. See its screen.")
            if self.clock.now() > deadline_s:
                raise DeviceError("The AirSense did not go to standby. Press its button.")
            await self.clock.sleep(0.1)

    async def prepare(self, limits: ActuatorLimits) -> None:
        self._begin_preparing()
        with self._stopping_on_failure():
            await self._stand_by()
            if not self._found:
                await self._remember_settings()
            for name, value in _PLAIN_CPAP.items():
                if self._found[name] != value:
                    await self._ask(codec.write_request(name, value))
            self._check_not_stopped()
        self._range, self._safe = setpoint_range(self.role, limits), True

    async def _remember_settings(self) -> None:
        found = {}
        for name in (*_PLAIN_CPAP, "#IPC"):
            text = await self._ask(f"G S {name}")
            if not codec.HEX.fullmatch(text) or int(text, 16) not in codec.WRITABLE[name]:
                raise DeviceError(
                    f"The AirSense's {name[1:]} is {text}, which could not be put back afterwards. "
                    "Set it to plain CPAP from its own menu."
                )
            found[name] = int(text, 16)
        self._found, self._stored = found, found["#IPC"]
        # If the host dies, the recording still says what to put back.
        listed = ", ".join(f"{name[1:]} {value:04X}" for name, value in found.items())
        self.notices.append(Notice("status", {"message": f"Settings found: {listed}."}))

    async def arm(self) -> None:
        self._begin_arming()
        self._armed, self._wanted, self._started_s, self._waiting = True, 0, None, None

    def poll(self, now_s: float) -> Sequence[Sample]:
        samples = []
        for frame in self._decoder.feed(self.transport.read()):
            if frame is None:
                self.report_damage("a frame was damaged")
            elif frame.kind == "L":
                if live := codec.live_sample(frame.payload):
                    self._live_s = now_s
                    self.leak_ml_s = int(frame.payload[-2:], 16) * codec.LEAK_ML_S_PER_COUNT
                    samples.append(live[1])
            elif self._waiting and frame.payload.startswith(f"{self._waiting} = "):
                request, self._waiting = self._waiting, None
                self.stats.round_trips_s.append(now_s - self._sent_s)
                value = frame.payload[len(request) + 3 :].strip()
                if frame.kind == "R" and codec.HEX.fullmatch(value):
                    samples += self._on_reply(request, value, now_s)
                elif self._armed:
                    self._trip(f"It refused {request} (error {value}). See its screen.", now_s)
        patience_s = _STOP_AGAIN_S if self._stopping else _REPLY_S
        if self._waiting and now_s - self._sent_s > patience_s:
            self._waiting = None
            self.stats.timeouts += 1
            self.transport.write(b"UP")
        return samples

    def _on_reply(self, request: str, value: str, now_s: float) -> list[Sample]:
        number = int(value, 16)
        if request[0] == "P" and not codec.accepted(request, value):
            if self._armed:
                self._trip(_setting_ignored_message(request, value), now_s)
        elif request == _STOP:
            self._started_s, self._stop_taken = None, self._stopping
        elif request == _STATE and self._stopping:
            if self._stop_taken and number == codec.STANDBY:
                self._confirm_safe()
            self._stop_taken = False
        elif request == _START:
            self._started_s = now_s
        elif request == _PRESSURE:
            self._paw_cmh2o = number / codec.COUNTS_PER_CMH2O
        elif request == _FLOW and self._paw_cmh2o is not None:
            paw_cmh2o, self._paw_cmh2o = self._paw_cmh2o, None
            return [{"paw_cmh2o": paw_cmh2o, "flow_ml_s": codec.flow_ml_s(value)}]
        elif request == _STATE and self._armed:
            started = self._started_s is not None and now_s - self._started_s > _STARTING_S
            if number == codec.SYSTEM_ERROR:
                self._trip("It reports a system error. See its screen.", now_s)
            elif started and number == codec.STANDBY:
                self._trip("It went to standby by itself, or its button was pressed.", now_s)
        elif request.startswith("P S #IPC"):
            self._stored, self._rewritten_s = int(request[-4:], 16), now_s
        return []

    def command(self, setpoint: float, now_s: float) -> None:
        super().command(setpoint, now_s)
        if self._setpoint is None or self._range is None:
            return
        steps_per_cmh2o = codec.COUNTS_PER_CMH2O / codec.PRESSURE_STEP
        most = math.floor(self._range[1] * steps_per_cmh2o + 1e-6)
        steps = min(round(self._setpoint * steps_per_cmh2o), most)
        self._wanted, self._setpoint = max(steps, 0) * codec.PRESSURE_STEP, None
        if self._wanted and self._wanted not in codec.WRITABLE["#IPC"]:
            self._trip(f"It cannot give {setpoint:g} cmH2O. Ask for 4 to 20, or 0.", now_s)

    def end_tick(self, now_s: float) -> None:
        if self._waiting is None and (request := self._next_request(now_s)):
            self._send(request, now_s)

    def _next_request(self, now_s: float) -> str | None:
        running = self._started_s is not None
        if self._stopping:
            return _STATE if self._stop_taken else _STOP
        if self._armed and running and not self._wanted:
            return _STOP
        if self._armed and self._wanted:
            if self._wanted != self._stored and now_s - self._rewritten_s >= _REWRITE_S:
                return codec.write_request("#IPC", self._wanted)
            if self._wanted == self._stored and not running:
                return _START
        if self._armed and now_s - self._checked_s >= _CHECK_EVERY_S:
            self._checked_s = now_s
            return _STATE
        # Whether the stream runs in standby is not known, so the values can also be asked for.
        if now_s - self._live_s > _SILENT_S and now_s - self._sent_s >= codec.PERIOD_S / 2 - 1e-6:
            return _PRESSURE if self._paw_cmh2o is None else _FLOW
        return None

    def _send(self, request: str, now_s: float) -> None:
        if request.startswith("P S #IPC"):
            self._stored = 0
        self._waiting, self._sent_s = request, now_s
        self.transport.write(codec.encode("Q", request))

    def _send_stop(self, now_s: float) -> None:
        self._stop_taken = False
        if self._waiting != _STOP:
            self._send(_STOP, now_s)

    async def disconnect(self) -> None:
        self._armed = False
        if self._found:
            await self._stand_by()
            self._confirm_safe()
            for name, value in reversed(self._found.items()):
                if value != _PLAIN_CPAP.get(name, self._stored):
                    await self._ask(codec.write_request(name, value))
            self._found, self._range = {}, None
        await self._ask(codec.write_request("&PMD", 0))
