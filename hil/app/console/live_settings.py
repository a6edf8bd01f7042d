"""The settings that can be changed while a rig runs, grouped as the window shows them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from hil.app.console.controls import Control, controls_of
from hil.patients import PatientSpec, headline
from hil.rigs.rig import NOT_LIVE, Rig
from hil.rigs.schema import SIMULATED_PORT
from hil_models.equipment.modes import MODES

_PATIENT_FIRST = (
    "patient.r_cmh2o_s_l", "patient.c_ml_cmh2o", "patient.r_small_cmh2o_s_l",
    "patient.elasticity_per_cmh2o", "patient.k1_tube_mmhg_s_l", "patient.c_alveoli_ml_mmhg",
    "patient.effort.kind", "patient.effort.peak_cmh2o", "patient.effort.rate_per_min",
    "patient.secretions.profile", "patient.fio2", "patient.co2.production_ml_min",
)  # fmt: skip
_PATTERN = ("breathing.vt_ml", "breathing.rate_per_min", "breathing.ie_ratio")
_CPAP_FIRST = (
    "cpap.pressure_cmh2o", "bench.mask.fitted", "bench.mask.volume_ml", "bench.mask.vent_l_min",
    "bench.mask.hose_ml", "bench.mask.valve",
)  # fmt: skip
_CONTROLLER_FIRST = (
    "bench.controller.target_spo2_percent", "bench.controller.target_etco2_mmhg",
    "bench.controller.dropout", "bench.controller.delay_s",
)  # fmt: skip
_CIRCUIT_FIRST = (
    "bench.test_lung.r_cmh2o_s_l", "bench.test_lung.c_ml_cmh2o",
    "bench.leak_l_min", "bench.disconnected", "bench.gas_ml_cmh2o", "bench.paw_output.connected",
    "bench.paw_output.delay_s", "bench.piston.delay_s", "bench.noise.pressure_cmh2o",
    "bench.noise.flow_ml_s",
)  # fmt: skip

_PANEL_FIRST = (
    "bench.ventilator.o2_percent", "bench.ventilator.standby",
    "bench.ventilator.max_pressure_cmh2o", "bench.ventilator.alarm_min_vte_ml",
    "bench.ventilator.apnoea_s", "bench.ventilator.trigger_cmh2o",
    "bench.test_lung.c_ml_cmh2o", "bench.test_lung.r_cmh2o_s_l", "bench.disconnected",
    "bench.circuit.expiratory_limb", "bench.supply.mains", "bench.supply.oxygen_bar",
    "bench.leak_l_min",
)  # fmt: skip


class Group(NamedTuple):
    """The few controls that are always on show, and the rest."""

    title: str
    first: list[Control]
    more: list[Control]


def live_controls(rig: Rig, ports: Mapping[str, str], controlled: bool = False) -> list[Group]:
    """What can be changed while this rig runs. `ports` are those that its devices are really on."""
    settings, groups = rig.settings, []
    simulated = {role for role, port in ports.items() if port == SIMULATED_PORT}
    bench = list(controls_of(settings.bench, "bench", "Simulated circuit")) if simulated else []

    def under(*prefixes: str) -> list[Control]:
        return [
            control
            for control in bench
            if control.key.startswith(prefixes) and control.key not in NOT_LIVE
        ]

    if "ventilator" in simulated or (
        rig.kind.has_gas and rig.kind.has_ventilator and simulated == set(ports)
    ):
        names = ("mode", "peep_cmh2o", *MODES[settings.bench.ventilator.mode].dials)
        first = tuple(f"bench.ventilator.{name}" for name in names)
        groups.append(_group("Ventilator", under("bench.ventilator."), first))
    if controlled:
        groups.append(_group("Controller", under("bench.controller."), _CONTROLLER_FIRST))
    if not rig.kind.has_ventilator:
        blower = controls_of(settings.cpap, "cpap", "CPAP") if "cpap" in ports else ()
        groups.append(_group("CPAP", [*blower, *under("bench.mask.")], _CPAP_FIRST))
    groups.append(_patient_group(rig, "co2_dosing" in ports))
    parts = ["bench.noise.", *(["bench.analyser."] if "co2_analyser" in simulated else [])]
    if "paw_output" in simulated:
        parts += ["bench.paw_output."]
    if "flow_generator" in simulated:
        parts += ["bench.leak", "bench.disconnected", "bench.gas", "bench.baro", "bench.piston."]
    elif rig.kind.has_external_lung:
        parts += ["bench.leak", "bench.disconnected", "bench.gas"]
    if rig.kind.has_test_lung:
        parts += ["bench.test_lung."]
    if "bench.leak" in parts and rig.kind.has_ventilator:
        parts += ["bench.circuit.", "bench.supply."]
    groups.append(_group("Circuit", under(*parts), _CIRCUIT_FIRST))
    return [group for group in groups if group.first or group.more]


def panel_controls(rig: Rig) -> tuple[list[Control], list[Control]]:
    """The emulator's ventilator and the rest of its bench, each with its usual settings first."""
    ports = {str(role): SIMULATED_PORT for role in rig.settings.devices}
    groups = {group.title: group for group in live_controls(rig, ports)}
    dials, bench = (
        [each for title in titles if title in groups for each in chain(*groups[title][1:])]
        for titles in (("Ventilator",), ("Circuit", "CPAP"))
    )
    place = {key: number for number, key in enumerate(_PANEL_FIRST)}
    first = {each.key for each in groups["Ventilator"].first} if dials else set()
    dials.sort(key=lambda each: -1 if each.key in first else place.get(each.key, len(place)))
    sections = [each.section for each in bench]
    bench.sort(key=lambda each: place.get(each.key, len(place) + sections.index(each.section)))
    return (
        [replace(each, section="") for each in dials],
        [
            replace(each, section="") if each.key in place else each
            for each in bench
            if each.key.startswith("bench.")
        ],
    )


def patient_controls(patient: PatientSpec) -> list[Control]:
    """All but the study's ventilator, which only gives the simulated one its first settings."""
    controls = [
        _explain_compliance(each, patient) if each.key == "patient.c_ml_cmh2o" else each
        for each in controls_of(patient.parameters, "patient", "Lung")
    ]
    return [each for each in controls if not each.key.startswith("patient.support.")]


def _explain_compliance(control: Control, patient: PatientSpec) -> Control:
    """In a partly collapsed lung, this setting is not the compliance that a ventilator measures."""
    if math.isclose(measured := headline(patient).c_ml_cmh2o, control.value):
        return control
    explanation = (
        "The compliance if no part of the lung were collapsed. A ventilator measures "
        f"about {measured:.0f} mL/cmH2O at this patient's usual PEEP."
    )
    return replace(control, title="Compliance if fully open", help=explanation)


def _patient_group(rig: Rig, dosed: bool) -> Group:
    breathing = rig.settings.breathing
    pattern = _PATTERN if breathing.source == "pattern" else ()
    wanted = (*pattern, *(["breathing.co2_ml_min"] if dosed else []))
    controls = [
        *(each for each in controls_of(breathing, "breathing", "Breathing") if each.key in wanted),
        *patient_controls(rig.patient),
    ]
    first = (*pattern, "patient.co2.production_ml_min") if pattern else _PATIENT_FIRST
    return _group("Patient", controls, first)


def _group(title: str, controls: list[Control], first: tuple[str, ...]) -> Group:
    by_key = {control.key: control for control in controls}
    shown = [by_key[key] for key in first if key in by_key][:6]
    return Group(title, shown, [control for control in controls if control not in shown])
