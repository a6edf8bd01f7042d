"""Ties the calibration in a rig file to the devices that it was measured on."""

from collections.abc import Mapping

from hil.loop.devices.device import Device
from hil.rigs.rig import Rig
from hil_drivers.driver import Role

_FIGURES = ("delay_s", "lag_s", "reply_s", "pressure_delay_s", "gas_ml_cmh2o", "ventilator_gain")
CALIBRATION_KEYS = tuple(f"compensation.{key}" for key in (*_FIGURES, "measured_on"))


def calibrated_devices(devices: Mapping[Role, Device]) -> str:
    """The actuator whose response is measured, and any other device that it is measured through."""
    roles: list[Role] = []
    if piston := devices.get("flow_generator"):
        roles = ["flow_generator"]
        roles += [] if "paw_cmh2o" in piston.driver.channels else ["flow_sensor"]
    elif "paw_output" in devices:
        roles = ["paw_output", "flow_sensor" if "flow_sensor" in devices else "ventilator"]
    return "; ".join(_describe(devices[role]) for role in roles if role in devices)[:300]


def _describe(device: Device) -> str:
    name, number = device.identity.model or device.role, device.identity.serial_number
    words = "SIMULATED " * device.simulated + name + f", serial number {number}" * bool(number)
    return "".join(filter(str.isprintable, words))


def with_own_calibration(rig: Rig, devices: Mapping[Role, Device], warnings: list[str]) -> Rig:
    """The rig without a calibration that is of other devices, so that arming measures afresh."""
    given, present = rig.settings.compensation, calibrated_devices(devices)
    if given.measured_on and given.measured_on != present:
        warnings.append(
            f"The saved calibration is not used. It was measured on: {given.measured_on}. "
            f"This rig has: {present or 'nothing to calibrate'}."
        )
        return rig.changed(dict.fromkeys(CALIBRATION_KEYS))
    if given.lag_s is not None and not given.measured_on and "SIMULATED" not in present:
        warnings.append("The saved calibration does not say which device it was measured on.")
    return rig
