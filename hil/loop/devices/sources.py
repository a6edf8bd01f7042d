"""Which device each of a run's main signals is read from."""

from collections.abc import Mapping
from dataclasses import dataclass

from hil.base.errors import InputError
from hil.loop.devices.device import Device
from hil.rigs.rig import Rig
from hil.rigs.roles import refuse_unsafe_mix
from hil_drivers.driver import Role

_WATCHING: tuple[Role, ...] = ("flow_sensor", "ventilator", "co2_analyser")


@dataclass(frozen=True)
class Sources:
    """The devices behind `paw_cmh2o`, `flow_ml_s`, `co2_mmhg` and `phase`."""

    pressure: Device
    flow: Device
    co2: Device | None
    phase: Device | None
    critical: tuple[Device, ...]
    """The actuators and all that steer them. Any other device is only monitored."""

    @property
    def held(self) -> bool:
        """Whether this tick's flow or pressure repeats an older sample, as no new one has come."""
        flow, pressure = self.flow, self.pressure
        return bool((flow.latest and not flow.fresh) or (pressure.latest and not pressure.fresh))

    def describe(self) -> dict[str, str]:
        """For the recording. With no analyser, CO2 is the patient model's capnogram."""
        return {
            "paw_cmh2o": self.pressure.role,
            "flow_ml_s": self.flow.role,
            "co2_mmhg": self.co2.role if self.co2 else "model",
        }


def choose_sources(rig: Rig, devices: Mapping[Role, Device]) -> Sources:
    """Pick the quickest device for each signal, and refuse a mix that would be unsafe."""

    def first(channel: str, *roles: Role) -> Device:
        for role in roles:
            if role in devices and channel in devices[role].driver.channels:
                return devices[role]
        raise InputError(
            f"no device measures {channel} quickly enough to steer this rig. "
            "Add a flow sensor (`[devices.flow_sensor]`).",
            where=rig.source,
        )

    steering: dict[Role, list[Role]]
    if rig.kind.has_test_lung:
        # A signal that no device gives is read from one that lacks it, and so has no value.
        order = [devices[role] for role in _WATCHING if role in devices]
        flow, pressure = (
            next((each for each in order if name in each.driver.channels), order[0])
            for name in ("flow_ml_s", "paw_cmh2o")
        )
        steering = {}
    elif rig.kind.has_lung_simulator:
        flow = pressure = devices["lung_simulator"]
        steering = {}
    elif not rig.kind.has_gas:
        flow = first("flow_ml_s", "flow_sensor", "ventilator")
        seen = "ventilator" in devices and devices["ventilator"].simulated == flow.simulated
        pressure = devices["ventilator"] if seen else devices["paw_output"]
        steering = {"paw_output": [flow.role]}
    else:
        flow = first("flow_ml_s", "flow_generator", "flow_sensor")
        pressure = first("paw_cmh2o", "flow_generator", "flow_sensor")
        first("position_ml", "flow_generator")
        steering = {"flow_generator": [pressure.role]}
    if "co2_dosing" in devices:
        # The dose is the model's output, which the piston's breathing and inspired CO2 both move.
        analyser: list[Role] = ["co2_analyser"] if "co2_analyser" in devices else []
        steering["co2_dosing"] = ["flow_generator", pressure.role, *analyser]
    refuse_unsafe_mix(steering, [role for role, device in devices.items() if device.simulated])
    steers = {role for sensors in steering.values() for role in sensors}
    ventilator = devices.get("ventilator")
    return Sources(
        pressure,
        flow,
        devices.get("co2_analyser"),
        ventilator if ventilator and ventilator.simulated == flow.simulated else None,
        tuple(each for role, each in devices.items() if each.actuator or role in steers),
    )
