"""The registers that another program reads and writes. Each value is a float32, high word first."""

import math
import struct

from hil.simulation.controllers.interface import (
    FLOW,
    MODE_CODES,
    PNEUMATICS,
    SHOWN,
    SUPERVISOR_OUTPUTS,
    VENTILATOR_OUTPUTS,
    Inputs,
)
from hil_drivers.modbus import codec
from hil_drivers.modbus.server import ModbusServer, Refused

UNIT_ID = 1
SUPERVISE, INPUTS_ADDRESS = "supervise", 200
ADDRESSES = {
    **{name: 16 + 2 * place for place, name in enumerate(VENTILATOR_OUTPUTS)},
    **{name: 100 + 2 * place for place, name in enumerate((SUPERVISE, *SUPERVISOR_OUTPUTS))},
}
ENDS_A_STEP = frozenset((FLOW, *PNEUMATICS, SUPERVISE))
_NAMES = {address: name for name, address in ADDRESSES.items()}
_MODE = Inputs._fields.index("set_mode")
_INPUTS = struct.Struct(f">{len(Inputs._fields)}f")


class Registers(ModbusServer):
    """`written` gathers one step's outputs."""

    functions = (codec.READ_HOLDING, codec.READ_INPUT, codec.WRITE_MANY)

    def __init__(self) -> None:
        super().__init__(UNIT_ID, tcp=True)
        self.written: dict[str, float] = {}
        self.refusals: list[str] = []

    def begin_step(self, inputs: Inputs, exact_paw_cmh2o: float) -> None:
        self._inputs, self._exact_cmh2o = inputs, exact_paw_cmh2o
        self.written, self.refusals = {}, []

    def read(self, function: int, address: int, count: int, now_s: float) -> bytes:
        inputs, start = self._inputs, 2 * address
        if address < INPUTS_ADDRESS:
            block = struct.pack(">ff", inputs.time_s, self._exact_cmh2o)
        else:
            mode = MODE_CODES.index(inputs.set_mode) if inputs.set_mode in MODE_CODES else 0
            block = _INPUTS.pack(*inputs[:_MODE], mode, *inputs[_MODE + 1 :])
            start -= 2 * INPUTS_ADDRESS
        if start + 2 * count > len(block):
            raise self._refusal(f"a read of {count} registers at {address}", codec.ILLEGAL_ADDRESS)
        return block[start : start + 2 * count]

    def write(self, address: int, data: bytes, now_s: float) -> None:
        count = len(data) // 2
        names = [_NAMES.get(each, "") for each in range(address, address + count, 2)]
        if count % 2 or not all(names):
            raise self._refusal(f"a write of {count} registers at {address}", codec.ILLEGAL_ADDRESS)
        values = dict(zip(names, struct.unpack(f">{len(names)}f", data), strict=True))
        for name, value in values.items():
            if not (math.isfinite(value) or name.startswith(SHOWN)):
                raise self._refusal(f"{name} = {value}", codec.ILLEGAL_VALUE)
        self.written |= values

    def _refusal(self, what: str, code: int) -> Refused:
        self.refusals.append(what)
        return Refused(code)
