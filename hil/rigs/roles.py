"""Which devices each kind of rig needs, and which may be simulated beside real ones."""

from collections.abc import Collection, Mapping
from typing import Any

from pydantic import BaseModel

from hil.base.errors import InputError, Remedy, suggest
from hil.base.settings import checked
from hil.rigs.kinds import KINDS
from hil.rigs.schema import SIMULATED_PORT, DeviceSettings, RigSettings
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import CHANNELS, Role
from hil_drivers.modbus import ModbusInstrument
from hil_drivers.transports import is_tcp


def driver_options(role: Role, device: DeviceSettings, where: str) -> BaseModel:
    """Check the keys that belong to a device's driver."""
    key = f"devices.{role}"
    fitting = [name for name, instrument in INSTRUMENTS.items() if role in instrument.roles]
    if device.driver not in fitting:
        problem = f"{key}.driver = {device.driver!r} is not a driver for this role."
        raise InputError(problem, suggest(device.driver, fitting), key=f"{key}.driver", where=where)
    model = INSTRUMENTS[device.driver].options
    options = device.model_extra or {}
    for name in options.keys() - model.model_fields.keys():
        known = [*DeviceSettings.model_fields, *model.model_fields]
        raise InputError(f"unknown key {key}.{name}. {suggest(name, known)}", where=where)
    valid = checked(model, options, where, f"{key}.")
    try:
        INSTRUMENTS[device.driver].check(role, valid)
    except ValueError as error:
        raise InputError(f"{key}: {error}", key=key, where=where) from error
    if getattr(valid, "unit_id", None) == 0 and _is_serial(device.port) and not device.simulated:
        raise InputError(
            f"{key}.unit_id = 0 is a broadcast on a serial line, which no device answers.",
            "Give the device's own address. Only TCP allows 0.",
            key=f"{key}.unit_id",
            where=where,
        )
    return valid


def _is_serial(port: str) -> bool:
    return port != SIMULATED_PORT and not is_tcp(port)


def shared_ports(
    settings: RigSettings, roles: Collection[Role], where: str
) -> dict[str, list[Role]]:
    """The serial ports that several of these devices name. Refuses any that they cannot share."""
    named: dict[str, list[Role]] = {}
    for role in roles:
        if _is_serial(port := settings.devices[role].port):
            # Windows' names and USB serial numbers have no case.
            named.setdefault(port if port.startswith("/") else port.upper(), []).append(role)
    shared = {}
    for group in (each for each in named.values() if len(each) > 1):
        port = settings.devices[group[0]].port
        devices, both = [settings.devices[role] for role in group], " and ".join(group)
        options: list[Any] = [driver_options(role, settings.devices[role], where) for role in group]
        if not all(isinstance(INSTRUMENTS[each.driver], ModbusInstrument) for each in devices):
            problem = "only Modbus devices can share a port. Give each its own."
        elif len({each.line for each in options}) > 1:
            problem = "their baud, parity or stop_bits differ. Make them the same."
        elif len({each.unit_id for each in options}) < len(group):
            problem = "two have the same unit_id. Give each its own, here and on the device."
        else:
            shared[port] = group
            continue
        # Devices that may be absent can all have one made-up name for a port.
        if any(each.fallback != "simulated" for each in devices):
            raise InputError(f"{both} are on {port}, but {problem}", where=where)
    return shared


def unreachable_pressure_reason(settings: RigSettings, pressure_cmh2o: float) -> str | None:
    """Why the rig's CPAP device cannot give a pressure, if that is known."""
    blower = settings.devices.get("cpap")
    return INSTRUMENTS[blower.driver].cannot_give(pressure_cmh2o) if blower else None


def check_roles(settings: RigSettings, where: str) -> None:
    """Refuse a set of devices that cannot close this kind of loop."""
    kind, devices = KINDS[settings.kind], settings.devices
    if (needed := kind.required_role) and needed not in devices:
        key = f"devices.{needed}"
        raise InputError(f"a {kind} rig needs a {needed} (`[{key}]`).", key=key, where=where)
    for role in devices:
        if role not in kind.roles:
            raise InputError(f"a {kind} rig has no use for devices.{role}. Remove it.", where=where)
    if kind.roles and not devices:
        raise InputError(
            f"a {kind} rig needs a sensor, such as a ventilator (`[devices.ventilator]`).",
            where=where,
        )
    if not kind.has_gas and not devices.keys() & {"ventilator", "flow_sensor"}:
        raise InputError(
            "a psv rig needs a ventilator (`[devices.ventilator]`) or a flow_sensor.", where=where
        )
    if "flow_generator" not in devices and settings.breathing.source != "patient":
        raise InputError(
            f"a {kind} rig has no piston to follow breathing.source = "
            f"{settings.breathing.source!r}. Use the lung or cpap rig.",
            where=where,
        )
    for role, device in devices.items():
        options = driver_options(role, device, where)
        if kind.has_test_lung and not INSTRUMENTS[device.driver].measures_at_airway(options):
            raise InputError(
                f"a {kind} rig needs its flow sensor at the airway, where it sees every breath "
                "go in and out.",
                "Use an analyser that reads both directions.",
                key=f"devices.{role}",
                where=where,
            )
    for fault in settings.bench.faults:
        if fault.device not in devices:
            raise InputError(
                f"bench.faults names {fault.device}, which this rig lacks.", where=where
            )
        if fault.channel and fault.channel not in CHANNELS[fault.device]:
            problem = f"bench.faults names a channel {fault.channel!r} that {fault.device} lacks."
            raise InputError(
                f"{problem} {suggest(fault.channel, CHANNELS[fault.device])}", where=where
            )


def refuse_unsafe_mix(
    steering: Mapping[Role, Collection[Role]], simulated: Collection[Role]
) -> None:
    """`steering` gives, for each actuator, the devices whose readings decide what it does."""
    for actuator, sensors in steering.items():
        for sensor in sensors:
            if sensor in simulated and actuator not in simulated:
                raise InputError(
                    f"The real {actuator} would be steered by a simulated {sensor}.",
                    Remedy(
                        f'Connect the {sensor}, or set devices.{actuator}.port = "sim".',
                        f"Connect the {sensor}, or simulate the {actuator}.",
                    ),
                )
