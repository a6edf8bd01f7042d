"""Does a ventilator deliver what was set, and show what it delivered?"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.analysis import BreathTable
from hil.analysis.cycling import find_cycling
from hil.base.errors import InputError, suggest
from hil.base.quantities import describe
from hil.base.settings import Table
from hil.checks.measures.felt_lung import Samples, lung_breaths
from hil.checks.verdicts.measuring import Unknown, measure, median
from hil.checks.verdicts.plots import error_bars, recording_of, waveforms
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import Window
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.rigs.kinds import KINDS
from hil.rigs.rig import Rig
from hil.rigs.schema import AmbientGas
from hil_drivers.gas import MEANINGS, Gas, gas_factor

END_OF_INSPIRATION_S = 0.05
"""A pressure breath's level is its mean over this long, just before the ventilator cycles."""
DIALLED_WITHIN = 1.5
"""A test lung whose compliance is further than this factor from the case's was not dialled."""
RESISTANCE_WITHIN, FITTINGS_CMH2O_S_L = 2.0, 3.0
"""The same for its resistance, which varies with flow, and to which its fittings add a little."""


def gas_conversion(recording: Recording, unlinked_gas: Gas = "BTPS") -> tuple[Gas, Gas, float]:
    """The conditions of the measured volumes, those of the ventilator's, and the factor between."""
    about = recording.metadata
    given = about["gas"].get(about["sources"]["flow_ml_s"], "ATP")
    wanted = about["gas"].get("ventilator", "ATP" if recording.simulated else unlinked_gas)
    return (
        given,
        wanted,
        gas_factor(given, wanted, AmbientGas(**about["rig"]["ambient"]).conditions()),
    )


def screen_events(recording: Recording) -> list[dict[str, Any]]:
    """What the ventilator showed, from the simulated bench or else from its data link."""
    own = [event for event in recording.events if event["kind"] == "ventilator_screen"]
    return own or [event for event in recording.events if event["kind"] == "device_breath"]


@measure
def delivery(
    window: Window, dials: Mapping[str, Any], lung: Mapping[str, float], unlinked_gas: Gas
) -> dict[str, Any]:
    """The medians of whole breaths, measured at the lung, and what the ventilator showed."""
    recording = window.recording
    breaths = lung_breaths(recording)
    measures = ("vt_ml", "vte_ml", "pip_cmh2o", "peep_cmh2o", "rate_per_min")
    values: dict[str, Any] = {key: median(breaths[key]) for key in measures}
    values["breaths"] = len(breaths)
    values["ti_s"], values["inspiratory_cmh2o"] = _inspiration(recording, breaths)
    if KINDS[recording.metadata["rig"]["kind"]].has_test_lung:
        check_test_lung(recording, lung, values)
    given, wanted, factor = gas_conversion(recording, unlinked_gas)
    if math.isnan(factor):
        role = recording.metadata["sources"]["flow_ml_s"] if given == "unknown" else "ventilator"
        raise Unknown(f"The {role}'s gas conditions are unknown. Set devices.{role}.gas.", values)
    values |= {key: values[key] * factor for key in ("vt_ml", "vte_ml")}
    values |= {"gas": wanted, "gas_factor": factor, "_measured_gas": given}
    if dials["mode"] == "vc":
        values["set_vt_ml"] = dials["vt_ml"]
        values["vt_error_percent"] = 100 * (values["vt_ml"] / dials["vt_ml"] - 1)
    else:
        target = values["set_inspiratory_cmh2o"] = dials["peep_cmh2o"] + dials["above_peep_cmh2o"]
        values["pressure_error_percent"] = 100 * (values["inspiratory_cmh2o"] / target - 1)
        values["overshoot_cmh2o"] = float(np.max(breaths["pip_cmh2o"])) - target
    # What is shown sooner than this is of breaths earlier than the first that was measured.
    after_s = breaths["onset_s"][0] + breaths["ti_s"][0]
    events = screen_events(window.whole.recording)
    shown = [each for each in events if after_s < each["time_s"] <= window.to_s] or events[-1:]
    for key in ("vte_ml", "pip_cmh2o", "peep_cmh2o"):
        found = (each.get(key) for each in shown)
        values[f"displayed_{key}"] = median(value for value in found if value is not None)
    if values["displayed_vte_ml"] > 0:
        values["vte_error_percent"] = 100 * (values["vte_ml"] / values["displayed_vte_ml"] - 1)
    return values


def check_test_lung(recording: Recording, lung: Mapping[str, float], values: Table) -> None:
    """Nothing but the waveform can show that the operator dialled the test lung."""
    if recording.metadata["sources"]["paw_cmh2o"] != "flow_sensor":
        raise Unknown("The flow analyser gives no pressure, so there is no reference.", values)
    r, c, _ = Samples.between(recording, -math.inf, math.inf).fit()
    values |= {"lung_r_cmh2o_s_l": r, "lung_c_ml_cmh2o": c}
    if not 1 / DIALLED_WITHIN < c / (wanted := lung["c_ml_cmh2o"]) < DIALLED_WITHIN:
        raise Unknown(
            f"The test lung's compliance was {c:.3g} mL/cmH2O, and not {wanted:g}.", values
        )
    wanted = lung["r_cmh2o_s_l"]
    near = wanted / RESISTANCE_WITHIN < r < wanted * RESISTANCE_WITHIN
    if not (near or abs(r - wanted) < FITTINGS_CMH2O_S_L):
        raise Unknown(
            f"The test lung's resistance was {r:.3g} cmH2O/(L/s), and not {wanted:g}.", values
        )


def _inspiration(recording: Recording, breaths: BreathTable) -> tuple[float, float]:
    """Ti, and the pressure at its end. Flow can stop long before, so pressure marks that end."""
    names = ("time_s", "paw_cmh2o", "flow_ml_s")
    known = np.isfinite(sum(recording[name] for name in names))
    time_s, paw, flow = (recording[name][known] for name in names)
    span = round(END_OF_INSPIRATION_S * recording.rate_hz)
    times, levels = [], []
    for breath in breaths:
        stop_s = breath["onset_s"] + 60 / breath["rate_per_min"]
        first, last = (int(i) for i in np.searchsorted(time_s, [breath["onset_s"], stop_s]))
        swing, own = breath["pip_cmh2o"] - breath["peep_cmh2o"], slice(first, last)
        if swing > 0 and last > first + span:
            cycling = find_cycling(time_s[own], paw[own], flow[own], breath["peep_cmh2o"], swing)
            end = first + cycling.last_sample
            # The piston answers a few ticks after the pressure has begun to rise.
            while first > 0 and (paw[first] - paw[first - 1]) * recording.rate_hz > swing / 2:
                first -= 1
            times.append(time_s[end] - time_s[first])
            levels.append(paw[max(end - span, first) : end + 1].mean())
    return median(times), median(levels)


def prepare(rig: Rig, profile: Table, seed: int) -> tuple[Rig, Table]:
    """Refuse gas conditions that do not exist."""
    if profile["unlinked_gas"] not in MEANINGS:
        raise InputError("unlinked_gas is not known.", suggest(profile["unlinked_gas"], MEANINGS))
    return rig, {}


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """Each case's errors, one case's waveforms, and how volumes were converted."""
    keys = ("vt_error_percent", "pressure_error_percent", "vte_error_percent")
    errors = {key: describe(key).in_sentence for key in keys}
    measured = [case for case in cases if "gas" in case.values]
    for size in dict.fromkeys(case.group for case in measured):
        members = [case for case in measured if case.group == size]
        page.figure(error_bars(members, errors, "Error (%)", {}), f"The {size} cases.")
    for case in measured[:1]:
        page.figure(waveforms(recording_of(case, "measuring")), f"Case {case.name}.")
        given, wanted = case.details.get("measured_gas", "unknown"), case.values["gas"]
        page.heading("Gas conditions").key_values(
            {
                "Measured at": f"{given}: {MEANINGS[given]}",
                "Set, shown and reported at": f"{wanted}: {MEANINGS[wanted]}",
                "Measured volumes multiplied by": f"{case.values['gas_factor']:.3f}",
            }
        )
