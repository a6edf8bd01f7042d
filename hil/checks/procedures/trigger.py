"""How promptly, and how well in step, does pressure support answer a known effort?"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hil.checks.procedures.case_runner import Trial, dialled_keys, ventilate
from hil.checks.procedures.check_in_progress import Attendant
from hil.checks.procedures.lung_cases import Lung
from hil.checks.procedures.plots import legend_above, waveforms
from hil.checks.procedures.procedure import Procedure
from hil.checks.procedures.profiles import Count, NotNegative, Positive, Profile
from hil.checks.procedures.synchrony import MEASURES, KnownEffort, Synchrony, measure_synchrony
from hil.checks.verdicts.result import Case, Limit, median
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.rigs.rig import Rig
from hil_models.parameters import Parameters


class TriggerLimits(Parameters):
    """The largest values that pass."""

    trigger_delay_ms: Positive
    pressure_drop_cmh2o: Positive
    cycling_delay_ms: Positive
    overshoot_cmh2o: Positive
    pressure_error_cmh2o: Positive
    asynchrony_index_percent: NotNegative


class Support(Parameters):
    """The ventilator's dials."""

    above_peep_cmh2o: Annotated[float, Field(ge=3, le=60, strict=True)]
    rise_s: NotNegative
    cycle_fraction: Positive
    trigger_flow_ml_s: NotNegative
    trigger_cmh2o: Positive

    def dials(self) -> dict[str, Any]:
        """A ventilator has one kind of trigger at a time."""
        unused = "trigger_cmh2o" if self.trigger_flow_ml_s else "trigger_flow_ml_s"
        return {"mode": "psv", **self.model_dump(exclude={unused})}


class EffortTiming(Parameters):
    """The shape that every case's effort has."""

    rate_per_min: Positive
    rise_s: Positive
    inspiration_s: Positive
    release_s: Positive

    @model_validator(mode="after")
    def _fits_in_a_breath(self) -> Self:
        if not self.rise_s <= self.inspiration_s < 0.8 * 60 / self.rate_per_min - self.release_s:
            raise ValueError("it must rise within inspiration_s, and end within 80 % of a breath")
        return self


class TriggerCase(Lung):
    """A lung, and the size of its effort."""

    peak_cmh2o: Annotated[float, Field(ge=0.5, le=100, strict=True)]


class TriggerProfile(Profile):
    """See data/trigger.toml."""

    settle_s: NotNegative
    efforts: Count
    limits: TriggerLimits
    ventilator: Support
    effort: EffortTiming
    cases: tuple[TriggerCase, ...] = Field(min_length=1)


class Trigger(Procedure[TriggerProfile]):
    """The effort is the rig's own command. Pressure and flow are measured."""

    profile_model = TriggerProfile
    rig_kind = "lung"
    cases_in_a_part = 3
    columns: ClassVar = {
        "trigger_delay_ms": "Trigger delay (ms)",
        "pressure_drop_cmh2o": "Drop (cmH2O)",
        "ptp_trigger_cmh2o_s": "PTP trigger",
        "ptp300_cmh2o_s": "PTP 300",
        "ptp500_cmh2o_s": "PTP 500",
        "cycling_delay_ms": "Cycling delay (ms)",
        "asynchrony_index_percent": "Asynchrony (%)",
        "overshoot_cmh2o": "Overshoot (cmH2O)",
    }
    method = (
        "The rig breathed with a known effort against pressure support. Delays run from the "
        "effort's onset to the start of pressurisation, and from its release to the end of the "
        "ventilator's breath. Pressure-time products (PTP) are in cmH2O·s. Values are medians."
    )

    def __init__(self, rig: Rig, profile: TriggerProfile) -> None:
        super().__init__(rig, profile)
        self._found: dict[str, Synchrony] = {}

    def plan(self) -> list[Case]:
        rows = self.profile.cases
        return [Case(row.name, "support", row.model_dump(exclude={"name"})) for row in rows]

    def keys_it_sets(self) -> set[str]:
        return dialled_keys([*self.profile.ventilator.dials(), "peep_cmh2o"])

    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        profile, trials = self.profile, []
        measure_s = (profile.efforts + 1.2) * 60 / profile.effort.rate_per_min
        support = profile.ventilator.dials()
        for case in cases:
            patient = dict(case.settings)
            dials = support | {"peep_cmh2o": patient.pop("peep_cmh2o")}
            effort = {"kind": "cosine-ramp", "peak_cmh2o": patient.pop("peak_cmh2o")}
            patient["effort"] = effort | profile.effort.model_dump()
            trials.append(Trial(case, patient, dials, profile.settle_s, measure_s))
        ventilate(attendant, self.rig, "support", trials, self._assess)

    def _assess(self, case: Case, recording: Recording) -> None:
        profile, most = self.profile, self.profile.limits
        timing = profile.effort.model_dump(exclude={"rate_per_min"})
        effort = KnownEffort(case.settings["peak_cmh2o"], **timing)
        found = measure_synchrony(recording, effort, profile.ventilator.above_peep_cmh2o)
        self._found[case.name], self.recordings[case.name] = found, recording
        case.values = {key: median(each[key] for each in found.triggered) for key in MEASURES} | {
            "asynchrony_index_percent": found.index_percent,
            "asynchronies": found.counts,
            "efforts": len(found.onsets_s),
            "breaths": found.breaths,
        }
        if not found.triggered:
            case.problem = "No effort triggered a breath."
            return
        peep, error = case.settings["peep_cmh2o"], most.pressure_error_cmh2o
        level = peep + profile.ventilator.above_peep_cmh2o
        case.values |= {
            "peep_cmh2o": found.triggered[0]["baseline_cmh2o"],
            "pip_cmh2o": median(each["pip_cmh2o"] for each in found.triggered),
            "overshoot_cmh2o": float(np.nanmax(recording["paw_cmh2o"])) - level,
        }
        cycling, index = most.cycling_delay_ms, most.asynchrony_index_percent
        case.limits = [
            Limit("trigger_delay_ms", "The trigger delay", "ms", high=most.trigger_delay_ms),
            Limit("pressure_drop_cmh2o", "The drop", "cmH2O", high=most.pressure_drop_cmh2o),
            Limit("cycling_delay_ms", "The cycling delay", "ms", -cycling, cycling),
            Limit("asynchrony_index_percent", "The asynchrony index", "%", high=index),
            Limit("peep_cmh2o", "PEEP", "cmH2O", peep - error, peep + error),
            Limit("pip_cmh2o", "The peak pressure", "cmH2O", low=level - error),
            Limit("overshoot_cmh2o", "The overshoot", "cmH2O", high=most.overshoot_cmh2o),
        ]

    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        recorded = [case for case in cases if case.name in self._found]
        if answered := [case for case in recorded if self._found[case.name].triggered]:
            figure, (axes,) = new_figure(height_in=3.8)
            for index, case in enumerate(answered):
                recording, last = self.recordings[case.name], self._found[case.name].triggered[-1]
                time_ms = 1000 * (recording["time_s"] - last["onset_s"])
                paw = recording["paw_cmh2o"] - last["baseline_cmh2o"]
                shown, colour = abs(time_ms - 250) <= 350, COLOURS[index % len(COLOURS)]
                axes.plot(time_ms[shown], paw[shown], color=colour, linewidth=1.2, label=case.name)
                axes.axvline(last["trigger_delay_ms"], color=colour, linewidth=0.8, linestyle=":")
            axes.set(xlabel="Time from the effort's onset (ms)", ylabel="Paw above PEEP (cmH2O)")
            legend_above(axes)
            page.figure(figure, "Each case's last answered effort. Dotted lines mark the triggers.")
        kinds = ["Ineffective efforts", "Double triggers", "Auto-triggers", "Early", "Late"]
        page.table(
            ["Case", "Efforts", "Breaths", *kinds, "Back to PEEP (ms)", "PTP 500 (% of ideal)"],
            (
                [
                    case.name,
                    *(case.values[key] for key in ("efforts", "breaths")),
                    *case.values["asynchronies"].values(),
                    *(case.values[key] for key in ("return_delay_ms", "ptp500_percent")),
                ]
                for case in recorded
            ),
        )
        for case in [case for case in recorded if not case.passed][:2] or recorded[:1]:
            page.figure(waveforms(self.recordings[case.name], "pmus_cmh2o"), f"Case {case.name}.")


PROCEDURE = Trigger
