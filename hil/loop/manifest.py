"""What a recording must say about how it was made."""

import functools
import platform
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from hil.loop.coupling.coupling import Setup
from hil.loop.devices.device import Device
from hil.loop.direct import DirectSetup
from hil.rigs.schema import SIMULATED_PORT
from hil_drivers.driver import Role

_PACKAGES = ("vent-hil", "numpy", "numba", "pyarrow", "pymodbus", "pyserial")
_DIRECT_SOURCES = {"paw_cmh2o": "circuit", "flow_ml_s": "circuit", "co2_mmhg": "model"}
NOT_TESTED = (
    "This ran on the direct rig, so no piston or driver was tested. The lung rig tests those too."
)


def device_labels(devices: Mapping[Role, Device]) -> dict[str, str]:
    """The `devices` object of a summary: `real` or `simulated` for each role."""
    return {role: "simulated" if each.simulated else "real" for role, each in devices.items()}


def gas_conditions(devices: Mapping[Role, Device]) -> dict[str, str]:
    """The conditions at which each device that measures a flow states it."""
    return {role: each.gas for role, each in devices.items() if each.measures_gas}


@functools.cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def describe_run(setup: Setup | DirectSetup, seed: int, fast: bool) -> dict[str, Any]:
    """The content of `run.json`."""
    settings, devices = setup.rig.settings, setup.devices
    return {
        "started_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "rate_hz": settings.rate_hz,
        "seed": seed,
        "clock": "virtual" if fast else "real",
        "simulated": not devices or any(device.simulated for device in devices.values()),
        "devices": device_labels(devices),
        "identities": {
            role: asdict(device.identity)
            | {"driver": settings.devices[role].driver, "port": device.port}
            | {"fallback": device.fell_back}
            for role, device in devices.items()
        },
        "gas": gas_conditions(devices),
        "sources": setup.sources.describe() if isinstance(setup, Setup) else _DIRECT_SOURCES,
        "versions": dict(_versions()),
        "rig": setup.rig.to_table(resolved=True),
    }


def startup_warnings(setup: Setup) -> list[str]:
    """What an operator should know about this set of devices before trusting it."""
    devices, ports = setup.devices, setup.rig.settings.devices
    warnings = [
        f"The {role} was absent from {ports[role].port}, so it is SIMULATED."
        for role, device in devices.items()
        if device.fell_back
    ]
    if setup.rig.table.get("bench") and all(d.port != SIMULATED_PORT for d in devices.values()):
        warnings.append(
            "No device is simulated, so the bench's settings (`[bench]`) have no effect."
        )
    piston, limits = devices.get("flow_generator"), setup.rig.settings.limits
    if piston and not piston.simulated:
        warnings += [
            f"limits.{key} is not set, so the piston is allowed {getattr(limits, key):g}."
            for key in ("stroke_ml", "max_flow_ml_s")
            if key not in setup.rig.table.get("limits", {})
        ]
        if setup.rig.kind.has_sealed_piston and setup.rig.settings.compensation.residual_ml is None:
            warnings.append(
                "compensation.residual_ml is not set, so the cylinder is taken to hold "
                f"{setup.cylinder.residual_ml:.0f} mL of gas at position 0."
            )
    if len({device.simulated for device in devices.values()}) > 1:
        warnings.append("Real and simulated devices share no gas, so their signals are unrelated.")
    flow = setup.sources.flow
    if flow.role == "ventilator" and flow in setup.sources.critical and not flow.simulated:
        warnings.append("A Servo's stream may lag by 500 ms. Add a flow_sensor to close the loop.")
    warnings += [
        f"The {role} has no watchdog, and keeps its last setpoint if this computer dies."
        for role, device in devices.items()
        if device.actuator and device.actuator.watchdog_s is None and not device.simulated
    ]
    return warnings
