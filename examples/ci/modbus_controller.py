"""A pressure controller in a process of its own. Its argument is the bench's Modbus TCP port."""

import contextlib
import sys

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

FLOAT = ModbusTcpClient.DATATYPE.FLOAT32
flow_ml_s = 0.0

# The bench hangs up when the test is over.
with (
    ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]), timeout=120, retries=0) as bench,
    contextlib.suppress(ModbusException, ConnectionError),
):
    while True:
        registers = bench.read_holding_registers(0, count=4).registers
        time_s, paw_cmh2o = bench.convert_from_registers(registers, FLOAT)
        target_cmh2o = 15 if time_s % 3 < 1 else 5
        flow_ml_s += 0.005 * 800 * (target_cmh2o - paw_cmh2o)
        bench.write_registers(16, bench.convert_to_registers(flow_ml_s, FLOAT))
