"""Choosing a rig's devices, ports and limits from a form."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from hil.app.console.controls import Control, control_for, controls_for, controls_of
from hil.app.console.words import ROLE_TITLES, signal_title
from hil.base.errors import InputError
from hil.base.settings import flatten, merge, nest
from hil.patients import PatientSpec
from hil.rigs.report_details import ReportDetails
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT, DeviceSettings, RigSettings
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import CHANNELS, SETPOINTS, Role
from hil_drivers.transports import list_ports
from hil_drivers.user_map import Reading, Setpoint, UserMapOptions
from hil_models.equipment.modes import MODES

_LOOP_TUNING = ("gain_ml_s_cmh2o", "lag_s")
"""No operator's settings: they keep a loop with no gas stable, and so follow the patient."""


class Wiring(NamedTuple):
    """One role's driver and port."""

    driver: str
    port: str


def wiring_of(rig: Rig) -> dict[Role, Wiring | None]:
    """Every role that this kind of rig can use, with None for those that it does not."""
    used = {role: Wiring(each.driver, each.port) for role, each in rig.settings.devices.items()}
    return dict.fromkeys(rig.kind.roles) | used


def drivers_for(role: Role) -> dict[str, str]:
    """The name and title of each driver that can fill a role."""
    return {name: each.title for name, each in INSTRUMENTS.items() if role in each.roles}


def port_choices() -> dict[str, str]:
    """`sim` and this computer's serial ports, each with a description."""
    found = {port.device: port.description for port in list_ports()}
    return {SIMULATED_PORT: "Simulated"} | found


def device_controls(role: Role, driver: str, given: Mapping[str, Any]) -> list[Control]:
    """Every setting of one device, other than its driver and port. `given` has dotted keys."""
    prefix, options = f"devices.{role}", INSTRUMENTS[driver].options
    common = list(controls_for(DeviceSettings, given, prefix, "Connection"))[2:]
    controls = [*controls_for(options, given, prefix, INSTRUMENTS[driver].title), *common]
    if issubclass(options, UserMapOptions):
        if role in SETPOINTS:
            controls += controls_for(Setpoint, given, f"{prefix}.setpoint", "Register to write")
        for channel in CHANNELS[role]:
            section = f"Register to read: {signal_title(channel)} (no address: not read)"
            controls += controls_for(Reading, given, f"{prefix}.readings.{channel}", section)
    return [
        replace(each, optional=each.optional or each.key.endswith(".address"), unset="not set")
        for each in controls
    ]


def rig_controls(rig: Rig) -> dict[str, list[Control]]:
    """The settings that belong to no device and cannot change during a run, by their page."""
    settings, others = rig.settings, []
    for name, field in RigSettings.model_fields.items():
        value = getattr(settings, name)
        if name in ("kind", "devices", "limits", "breathing", "cpap", "bench", "report"):
            continue
        if control := control_for(name, field, "Rig", value):
            others.append(control)
        else:
            others += controls_of(value, name, field.title or name)
    return {"Limits": list(controls_of(settings.limits, "limits", "")), "Other settings": others}


def with_live_settings(rig: Rig) -> Rig:
    """A copy that will load with these very settings.

    What a rig leaves unset is chosen to suit its patient, who may since have been changed live.
    """
    now, afresh = (flatten(each.settings.model_dump()) for each in (rig, rig.changed()))
    moved = {key: value for key, value in now.items() if value != afresh.get(key)}
    return replace(rig, table=merge(rig.table, nest(moved)))


def rewired(rig: Rig, wiring: Mapping[Role, Wiring | None], changes: Mapping[str, Any]) -> Rig:
    """A checked copy of a rig with these devices and further dotted keys. None unsets a key."""
    rig = with_live_settings(rig)
    table = flatten({key: value for key, value in rig.table.items() if key != "devices"})
    for role, wanted in wiring.items():
        if wanted is None:
            continue
        if not wanted.port.strip():
            raise InputError(f"{ROLE_TITLES[role]}: choose a port, or sim to simulate it.")
        table |= flatten({"devices": {role: kept_options(rig, role, wanted) | wanted._asdict()}})
    table = {key: value for key, value in (table | dict(changes)).items() if value is not None}
    unread = tuple(
        key.removesuffix("address")
        for key, value in changes.items()
        if key.endswith(".address") and value is None
    )
    table = {key: value for key, value in table.items() if not key.startswith(unread)}
    return replace(rig, table={"devices": {}} | nest(table)).changed()


def kept_options(rig: Rig, role: Role, wanted: Wiring) -> dict[str, Any]:
    """What still holds of a device's table, once it has this driver and port."""
    kept = dict(rig.table.get("devices", {}).get(role, {}))
    if kept.get("driver") != wanted.driver:
        return {}
    if kept.get("port") != wanted.port:
        # The mark spoke for the old port. Kept, it would let a real piston arm itself.
        kept.pop("simulated", None)
    return kept


def with_details(rig: Rig, details: ReportDetails) -> Rig:
    """A copy whose reports name this lab, operator, device and instruments."""
    table = {key: value for key, value in rig.table.items() if key != "report"}
    if given := details.model_dump(exclude_defaults=True):
        table["report"] = given
    return replace(rig, table=table, settings=rig.settings.model_copy(update={"report": details}))


def with_patient(rig: Rig, patient: PatientSpec, suit: bool = False) -> Rig:
    """The simulated ventilator keeps its settings, unless they are to `suit` the new patient.

    They always do between an adult and an infant, as neither could take the other's breaths.
    """
    if suit or patient.size != rig.patient.size:
        names = {*_dials(), *rig.patient.ventilator, *patient.ventilator}
        dials = {f"bench.ventilator.{name}" for name in names}
        table = nest({key: value for key, value in flatten(rig.table).items() if key not in dials})
        return replace(rig, table=table).changed(patient=patient)
    before, after = rig.settings.bench.ventilator, rig.changed(patient=patient)
    kept = {
        f"bench.ventilator.{name}": value
        for name, value in before
        if value != getattr(after.settings.bench.ventilator, name) and name not in _LOOP_TUNING
    }
    return after.changed(kept) if kept else after


def _dials() -> set[str]:
    every = {name for mode in MODES.values() for name in mode.dials}
    return {"mode", "peep_cmh2o", "o2_percent", *_LOOP_TUNING, *every}
