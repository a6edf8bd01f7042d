"""The registers that another program reads and writes. Each value has 32 bits, high word first."""

import math
import struct

from hil.simulation.controllers.interface import (
    FLOW,
    INPUT_FORMAT,
    INTERFACE_VERSION,
    NOT_GIVEN,
    PNEUMATICS,
    SUPERVISOR_OUTPUTS,
    VENTILATOR_OUTPUTS,
    Inputs,
    as_numbers,
)
from hil_drivers.modbus import codec
from hil_drivers.modbus.server import ModbusServer, Refused
from hil_models.equipment.signals import SHOWN

UNIT_ID = 1
SUPERVISE, INPUTS_ADDRESS = "supervise", 200
ADDRESSES = {
    **{name: 16 + 2 * place for place, name in enumerate(VENTILATOR_OUTPUTS)},
    **{name: 100 + 2 * place for place, name in enumerate((SUPERVISE, *SUPERVISOR_OUTPUTS))},
}
ENDS_A_STEP = frozenset((FLOW, *PNEUMATICS, SUPERVISE))
_NAMES = {address: name for name, address in ADDRESSES.items()}
INPUTS = struct.Struct(f">{INPUT_FORMAT}")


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
            block = struct.pack(">fff", inputs.time_s, self._exact_cmh2o, INTERFACE_VERSION)
        else:
            block = INPUTS.pack(*as_numbers(inputs))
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
        if NOT_GIVEN in data:
            words = (data[at : at + 4] for at in range(0, len(data), 4))
            values = {
                n: values[n] for n, word in zip(names, words, strict=True) if word != NOT_GIVEN
            }
        for name, value in values.items():
            if not (math.isfinite(value) or name.startswith(SHOWN)):
                raise self._refusal(f"{name} = {value}", codec.ILLEGAL_VALUE)
        self.written |= values

    def _refusal(self, what: str, code: int) -> Refused:
        self.refusals.append(what)
        return Refused(code)
