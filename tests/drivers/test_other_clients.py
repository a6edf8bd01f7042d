"""Our emulators under other people's clients, so that a shared mistake cannot hide."""

import asyncio

import pytest
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

from tests.support.devices import Bench
from tests.support.firmware import unavailable
from tests.support.ports import on_pseudo_terminal, on_tcp


@pytest.mark.parametrize("tcp", [False, True])
def test_pymodbus_runs_a_dosing_valve(tcp):
    bench = Bench("vent-hil", "co2_dosing", tcp=tcp, unit_id=9)

    async def run(client):
        def floats(*values):
            return client.convert_to_registers(list(values), client.DATATYPE.FLOAT32)

        for read in (client.read_holding_registers, client.read_input_registers):
            assert (await read(0, count=4, device_id=9)).registers == [0x5648, 1, 3, 1]
        await client.write_registers(16, floats(-5.0, 40.0, 0.0, 0.0, 0.0, 300.0), device_id=9)
        for command in (4, 5):
            await client.write_register(33, command, device_id=9)
        reply = await client.readwrite_registers(
            read_address=48,
            read_count=3,
            write_address=32,
            values=[77, 6, *floats(250.0)],
            device_id=9,
        )
        assert (reply.registers, bench.plant.setpoint) == ([77, 3, 0], 250.0)
        await asyncio.sleep(0.03)  # For its next reading, even by Windows' coarse clock.
        assert (await client.read_holding_registers(59, count=2, device_id=9)).registers == floats(
            250.0
        )
        assert (await client.read_holding_registers(200, device_id=9)).exception_code == 2
        assert (await client.read_coils(0, device_id=9)).exception_code == 1

    async def main():
        async with (on_tcp if tcp else on_pseudo_terminal)(bench.emulator) as port:
            if tcp:
                client = AsyncModbusTcpClient("127.0.0.1", port=port)
            else:
                client = AsyncModbusSerialClient(port, baudrate=115_200)
            async with client:
                await run(client)

    asyncio.run(main())


def test_pymodbus_sets_and_reads_an_alicat():
    bench = Bench("alicat-modbus", "co2_dosing", tcp=True)

    async def main():
        async with (
            on_tcp(bench.emulator) as port,
            AsyncModbusTcpClient("127.0.0.1", port=port) as c,
        ):
            await c.write_registers(1010 - 1, [0x4348, 0])
            assert (await c.read_input_registers(1209 - 1, count=2)).registers == [0x4348, 0]
            await c.write_registers(1000 - 1, [99, 0])
            assert (await c.read_holding_registers(1000 - 1, count=2)).registers == [99, 0x8001]

    asyncio.run(main())
    assert bench.plant.setpoint == 200.0


def test_the_alicat_package_runs_our_emulator():
    try:
        from alicat import FlowController
    except ImportError:
        unavailable("the alicat package is not installed")
    bench = Bench("alicat", "co2_dosing")

    async def main():
        async with (
            on_pseudo_terminal(bench.emulator) as port,
            FlowController(port, timeout=2) as unit,
        ):
            await unit.set_gas("CO2")
            await unit.set_flow_rate(200.0)
            return await unit.get(), await unit.get_firmware()

    state, firmware = asyncio.run(main())
    assert (state["mass_flow"], state["setpoint"], state["gas"]) == (200.0, 200.0, "CO2")
    assert state["control_point"] == "mass flow"
    assert "10v20" in firmware
    assert bench.plant.setpoint == 200.0
