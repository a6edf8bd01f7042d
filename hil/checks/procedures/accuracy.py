"""Does a ventilator deliver what was set, and show what it delivered?"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from hil.analysis import BreathTable
from hil.base.errors import InputError
from hil.checks.procedures.case_runner import ventilate
from hil.checks.procedures.check_in_progress import Attendant, is_all_simulated
from hil.checks.procedures.felt_lung import Samples
from hil.checks.procedures.lung_cases import (
    NEONATAL_VT_ML,
    LungProcedure,
    LungProfile,
    piston_breaths,
)
from hil.checks.procedures.plots import error_bars, waveforms
from hil.checks.procedures.profiles import NotNegative
from hil.checks.verdicts.result import Case, Limit, median
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.rigs.rig import Rig
from hil_drivers.gas import MEANINGS, Gas, gas_factor
from hil_models.parameters import Parameters

END_OF_INSPIRATION_S = 0.05
"""A pressure breath's level is its mean over this long, just before the ventilator cycles."""
DIALLED_WITHIN = 1.5
"""A test lung whose compliance is further than this factor from the case's was not dialled."""


class Tolerance(Parameters):
    """Plus or minus a fixed amount and a share of the reference."""

    fixed: NotNegative
    percent: NotNegative

    def width(self, reference: float) -> float:
        """How far from the reference it allows."""
        return self.fixed + abs(reference) * self.percent / 100

    def about(self, reference: float, key: str, label: str, unit: str) -> Limit:
        """The range that it allows."""
        width = self.width(reference)
        return Limit(key, label, unit, reference - width, reference + width, reference)


class Delivered(Parameters):
    """Limits on measured against set."""

    volume_ml: Tolerance
    pressure_cmh2o: Tolerance
    overshoot_cmh2o: Tolerance
    rate_per_min: Tolerance
    time_s: Tolerance


class Displayed(Parameters):
    """Limits on shown against measured."""

    volume_ml: Tolerance
    small_volume_ml: Tolerance
    pressure_cmh2o: Tolerance


class AccuracyProfile(LungProfile):
    """See data/accuracy.toml."""

    delivered: Delivered
    displayed: Displayed
    unlinked_gas: Gas = "BTPS"
    judge_overshoot: bool = False


class Accuracy(LungProcedure[AccuracyProfile]):
    """The reference for both comparisons is the piston, lung simulator or flow analyser."""

    profile_model = AccuracyProfile
    columns: ClassVar = {
        "set_vt_ml": "Vt set",
        "vt_ml": "Vt",
        "displayed_vte_ml": "Vte shown",
        "set_inspiratory_cmh2o": "Pinsp set",
        "inspiratory_cmh2o": "Pinsp",
        "pip_cmh2o": "Peak",
        "displayed_pip_cmh2o": "Peak shown",
        "peep_cmh2o": "PEEP",
        "rate_per_min": "Rate",
        "ti_s": "Ti",
    }
    method = (
        "Each case's linear lung was ventilated. What was measured at the lung is compared with "
        "what was set, and what the ventilator showed with what was measured. Values are medians "
        "of whole breaths, in mL, cmH2O and s. Measured volumes are converted to the ventilator's "
        "gas conditions, which are named below. Oxygen is set but not measured."
    )

    def __init__(self, rig: Rig, profile: AccuracyProfile) -> None:
        devices = rig.settings.devices
        if rig.settings.kind == "monitor" and "flow_sensor" not in devices:
            raise InputError(
                f"{rig.source}: a ventilator cannot be its own reference. "
                "Add a flow analyser as [devices.flow_sensor]."
            )
        super().__init__(rig, profile)
        self._conversion: dict[str, str] = {}
        self._overshot: list[str] = []
        self._judges_overshoot = profile.judge_overshoot

    def plan(self) -> list[Case]:
        return [Case(row.name, row.size, row.settings()) for row in self.profile.cases]

    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        self._judges_overshoot |= attendant.controller is not None
        link = self.rig.settings.devices.get("ventilator")
        if link is None:
            attendant.warn("The ventilator has no data link, so what it shows was not checked.")
        elif is_all_simulated(self.rig) and not link.gas:
            # Ours works as a real one does, and a controller at the conditions of its sensors.
            gas = "ATP" if attendant.controller else "BTPS"
            self.rig = self.rig.changed({"devices.ventilator.gas": gas})
        for size in dict.fromkeys(case.group for case in cases):
            trials = self.trials([c for c in cases if c.group == size], self.profile.settle_s)
            ventilate(attendant, self.sized(size), size, trials, self._assess)
        if self._overshot:
            attendant.warn(
                f"The pressure overshot in {', '.join(self._overshot)}. That is outside the "
                "verdict unless you set profile.judge_overshoot = true."
            )

    def _assess(self, case: Case, recording: Recording) -> None:
        self.recordings[case.name] = recording
        breaths = piston_breaths(recording)
        if not len(breaths):
            case.problem = "No whole breath was found. Check that the ventilator is running."
            return
        measures = ("vt_ml", "vte_ml", "pip_cmh2o", "peep_cmh2o", "rate_per_min")
        case.values = {key: median(breaths[key]) for key in measures} | {"breaths": len(breaths)}
        case.values["ti_s"], case.values["inspiratory_cmh2o"] = _inspiration(recording, breaths)
        if self.rig.settings.kind == "monitor":
            self._check_lung(case, recording)
        self._convert(case, recording)
        self._against_set(case, float(np.max(breaths["pip_cmh2o"])))
        if "ventilator" in self.rig.settings.devices:
            self._against_displayed(case, recording, breaths["onset_s"][0] + breaths["ti_s"][0])

    def _check_lung(self, case: Case, recording: Recording) -> None:
        """Nothing but the waveform can show that the operator dialled the test lung."""
        if recording.metadata["sources"]["paw_cmh2o"] != "flow_sensor":
            case.problem = "The flow analyser gives no pressure, so there is no reference for it."
            return
        r, c, _ = Samples.between(recording, -math.inf, math.inf).fit()
        case.values |= {"lung_r_cmh2o_s_l": r, "lung_c_ml_cmh2o": c}
        if not 1 / DIALLED_WITHIN < c / (wanted := case.settings["c_ml_cmh2o"]) < DIALLED_WITHIN:
            case.problem = f"The test lung's compliance was {c:.3g} mL/cmH2O, and not {wanted:g}."

    def _convert(self, case: Case, recording: Recording) -> None:
        """State the measured volumes as the ventilator would."""
        stated, source = recording.metadata["gas"], recording.metadata["sources"]["flow_ml_s"]
        unlinked: Gas = "ATP" if recording.simulated else self.profile.unlinked_gas
        given, wanted = stated[source], stated.get("ventilator", unlinked)
        factor = gas_factor(given, wanted, self.rig.settings.ambient.conditions())
        if math.isnan(factor):
            role = source if given == "unknown" else "ventilator"
            case.problem = f"The {role}'s gas conditions are unknown. Set devices.{role}.gas."
        for key in ("vt_ml", "vte_ml"):
            case.values[key] *= factor
        case.values |= {"gas": wanted, "gas_factor": factor}
        self._conversion = {
            f"Measured by the {source.replace('_', ' ')} at": f"{given}: {MEANINGS[given]}",
            "Set, shown and reported at": f"{wanted}: {MEANINGS[wanted]}",
            "Measured volumes multiplied by": "unknown" if math.isnan(factor) else f"{factor:.3f}",
        }

    def _against_set(self, case: Case, highest_cmh2o: float) -> None:
        allowed, dials, values = self.profile.delivered, case.settings, case.values
        if dials["mode"] == "vc":
            target = values["set_vt_ml"] = dials["vt_ml"]
            values["vt_error_percent"] = 100 * (values["vt_ml"] / target - 1)
            main = allowed.volume_ml.about(target, "vt_ml", "Delivered volume", "mL")
        else:
            target = dials["peep_cmh2o"] + dials["above_peep_cmh2o"]
            values["set_inspiratory_cmh2o"] = target
            values["pressure_error_percent"] = 100 * (values["inspiratory_cmh2o"] / target - 1)
            label = "Inspiratory pressure"
            main = allowed.pressure_cmh2o.about(target, "inspiratory_cmh2o", label, "cmH2O")
        case.limits = [
            main,
            allowed.pressure_cmh2o.about(dials["peep_cmh2o"], "peep_cmh2o", "PEEP", "cmH2O"),
            allowed.rate_per_min.about(dials["rate_per_min"], "rate_per_min", "The rate", "/min"),
            allowed.time_s.about(dials["ti_s"], "ti_s", "Inspiratory time", "s"),
        ]
        if dials["mode"] == "pc":
            values["overshoot_cmh2o"] = highest_cmh2o - target
            most = allowed.overshoot_cmh2o.width(target)
            if self._judges_overshoot:
                case.limits.append(Limit("overshoot_cmh2o", "The overshoot", "cmH2O", high=most))
            elif values["overshoot_cmh2o"] > most:
                self._overshot.append(f"{case.name} by {values['overshoot_cmh2o']:.1f} cmH2O")

    def _against_displayed(self, case: Case, recording: Recording, after_s: float) -> None:
        """What is shown before `after_s` is of breaths earlier than the first that was measured."""
        allowed, values = self.profile.displayed, case.values
        shown = [
            e for e in recording.events if e["kind"] == "device_breath" and e["time_s"] > after_s
        ]
        small = values["vte_ml"] <= NEONATAL_VT_ML
        for key, tolerance, label, unit in (
            ("vte_ml", allowed.small_volume_ml if small else allowed.volume_ml, "volume", "mL"),
            ("pip_cmh2o", allowed.pressure_cmh2o, "peak pressure", "cmH2O"),
            ("peep_cmh2o", allowed.pressure_cmh2o, "PEEP", "cmH2O"),
        ):
            name = f"displayed_{key}"
            values[name] = median([event.get(key, math.nan) for event in shown])
            case.limits.append(tolerance.about(values[key], name, f"The shown {label}", unit))
        if values["displayed_vte_ml"] > 0:
            values["vte_error_percent"] = 100 * (values["vte_ml"] / values["displayed_vte_ml"] - 1)

    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        errors = {
            "vt_error_percent": "volume against set",
            "pressure_error_percent": "pressure against set",
            "vte_error_percent": "volume against shown",
        }
        measured = [case for case in cases if case.limits]
        for size in dict.fromkeys(case.group for case in measured):
            members = [case for case in measured if case.group == size]
            page.figure(error_bars(members, errors, "Error (%)", {}), f"The {size} cases.")
        recorded = [case for case in cases if case.name in self.recordings]
        for case in [case for case in recorded if not case.passed][:3] or recorded[:1]:
            page.figure(waveforms(self.recordings[case.name]), f"Case {case.name}.")
        if self._conversion:
            page.heading("Gas conditions").key_values(self._conversion)


def _inspiration(recording: Recording, breaths: BreathTable) -> tuple[float, float]:
    """Ti, and the pressure at its end. Flow can stop long before, so pressure marks that end."""
    time_s, paw = recording["time_s"], recording["paw_cmh2o"]
    span = round(END_OF_INSPIRATION_S * recording.rate_hz)
    times, levels = [], []
    for breath in breaths:
        stop_s = breath["onset_s"] + 60 / breath["rate_per_min"]
        first, last = (int(i) for i in np.searchsorted(time_s, [breath["onset_s"], stop_s]))
        swing = breath["pip_cmh2o"] - breath["peep_cmh2o"]
        high = np.flatnonzero(paw[first : last - span] > breath["peep_cmh2o"] + swing / 2)
        if len(high):
            end = first + int(high[-1])
            while end > first and (paw[end - 1] - paw[end]) * recording.rate_hz > swing:
                end -= 1
            # The piston answers a few ticks after the pressure has begun to rise.
            while first > 0 and (paw[first] - paw[first - 1]) * recording.rate_hz > swing / 2:
                first -= 1
            times.append(time_s[end] - time_s[first])
            levels.append(paw[max(end - span, first) : end + 1].mean())
    return median(times), median(levels)


PROCEDURE = Accuracy
