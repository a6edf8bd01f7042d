"""A lab-built device's registers."""

import math
from dataclasses import astuple

from hil_drivers.driver import ActuatorLimits, Role
from hil_drivers.emulator import Plant
from hil_drivers.lung_law import Cylinder, LungLaw, Tuning
from hil_drivers.modbus.codec import BUSY, ILLEGAL_ADDRESS, ILLEGAL_VALUE
from hil_drivers.modbus.server import ModbusServer, Refused
from hil_drivers.vent_hil import registers
from hil_drivers.vent_hil.device import Device
from hil_drivers.vent_hil.registers import (
    CONTROL,
    CYLINDER,
    DRIVE,
    IDENTITY,
    LAW,
    LIMITS,
    READINGS,
    STATUS,
    TUNING,
    Flag,
    State,
)

_COMMAND = CONTROL.address_of("command")
_LAST_COMMAND = max(registers.Command)
_FIRMWARE_VERSION = 0x0100
_ABSENT = (math.nan,) * len(READINGS)


class VentHilEmulator(ModbusServer):
    """Serves the register map as the firmware does, sampling at its 1 kHz."""

    def __init__(self, role: Role, plant: Plant, unit_id: int, tcp: bool) -> None:
        super().__init__(unit_id, tcp)
        self._device = Device(role, plant)
        self.due_s = math.inf
        self._control = bytes(CONTROL.layout.size)
        self._law = bytes(LAW.layout.size)
        self._identity = IDENTITY.layout.pack(
            registers.MAGIC,
            registers.MAP_VERSION if self._device.law_plant else 1,
            registers.Kind[role.upper()],
            1,
            _FIRMWARE_VERSION,
            0,
            registers.WATCHDOG_MS,
        )

    def advance(self, now_s: float) -> bytes:
        if now_s >= self.due_s:
            self._device.step(now_s)
            self.due_s = self._device.due_s
        return b""

    def receive(self, data: bytes, now_s: float, client: int = 0) -> bytes:
        reply = ModbusServer.receive(self, data, now_s, client)
        self.due_s = self._device.due_s
        return reply

    def read(self, function: int, address: int, count: int, now_s: float) -> bytes:
        if address == STATUS.address and count <= STATUS.count:
            return self._status(now_s)[: 2 * count]
        if STATUS.holds(address, count):
            block, data = STATUS, self._status(now_s)
        elif IDENTITY.holds(address, count):
            block, data = IDENTITY, self._identity
        elif LIMITS.holds(address, count):
            block, data = LIMITS, LIMITS.layout.pack(*astuple(self._device.limits))
        elif CONTROL.holds(address, count):
            block, data = CONTROL, self._control
        elif (plant := self._device.law_plant) is None:
            raise Refused(ILLEGAL_ADDRESS)
        elif DRIVE.holds(address, count):
            block, data = DRIVE, DRIVE.layout.pack(*plant.law_drive or ())
        elif TUNING.holds(address, count):
            block, data = (
                TUNING,
                self._control[:2] + TUNING.layout.pack(0, *self._device.tuning)[2:],
            )
        elif LAW.holds(address, count):
            block, data = LAW, self._control[:2] + self._law[2:]
        elif CYLINDER.holds(address, count):
            block, data = CYLINDER, CYLINDER.layout.pack(*self._device.cylinder)
        else:
            raise Refused(ILLEGAL_ADDRESS)
        start = 2 * (address - block.address)
        return data[start : start + 2 * count]

    def _status(self, now_s: float) -> bytes:
        device = self._device
        device.step(now_s)
        reading, plant = device.readings.get, device.law_plant
        head = (
            self._control[0] << 8 | self._control[1],
            device.state,
            device.fault,
            device.flags,
            (plant.clock_ms if plant else round(now_s * 1000)) & 0xFFFF,
        )
        values = tuple(map(reading, READINGS, _ABSENT))
        try:
            return STATUS.layout.pack(*head, *values)
        except OverflowError:  # What 32 bits cannot hold is no value.
            return STATUS.layout.pack(*head, *(x if abs(x) < 3e38 else math.nan for x in values))

    def write(self, address: int, data: bytes, now_s: float) -> None:
        count = len(data) // 2
        if address == LAW.address and count == LAW.count and self._device.law_plant:
            self._law, self._control = data, data[:2] + self._control[2:]
            self._device.follow(tuple.__new__(LungLaw, LAW.layout.unpack(data)[1:]), now_s)
        elif CONTROL.holds(address, count):
            control, start = data, 2 * (address - CONTROL.address)
            if count < CONTROL.count:
                control = self._control[:start] + data + self._control[start + len(data) :]
            _, command, setpoint = CONTROL.layout.unpack(control)
            if command > _LAST_COMMAND:
                raise Refused(ILLEGAL_VALUE)
            self._control = control
            if address <= _COMMAND < address + count:
                self._device.obey(command, setpoint, now_s)
        elif (address, count) == (LIMITS.address, LIMITS.count):
            self._set_limits(ActuatorLimits(*LIMITS.layout.unpack(data)))
        elif (address, count) == (TUNING.address, TUNING.count) and self._device.law_plant:
            if not (tuning := Tuning(*TUNING.layout.unpack(data)[1:])).is_sound:
                raise Refused(ILLEGAL_VALUE)
            self._device.tuning, self._control = tuning, data[:2] + self._control[2:]
            self._device.flags |= Flag.TUNED
        elif (address, count) == (CYLINDER.address, CYLINDER.count) and self._device.law_plant:
            if not (cylinder := Cylinder(*CYLINDER.layout.unpack(data))).is_sound:
                raise Refused(ILLEGAL_VALUE)
            self._device.cylinder = cylinder
        else:
            raise Refused(ILLEGAL_ADDRESS)

    def _set_limits(self, limits: ActuatorLimits) -> None:
        if self._device.state in (State.HOMING, State.ARMED):
            raise Refused(BUSY)
        if not (
            all(map(math.isfinite, astuple(limits)))
            and limits.min_pressure_cmh2o < limits.max_pressure_cmh2o
            and limits.max_flow_ml_s >= 0
            and 0 <= limits.home_ml <= limits.stroke_ml
            and limits.max_co2_ml_min >= 0
        ):
            raise Refused(ILLEGAL_VALUE)
        self._device.limits = limits
        self._device.flags |= Flag.LIMITS_SET
