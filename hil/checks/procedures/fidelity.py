"""Does the ventilator feel the lung that was dialled, at every instant?"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from hil.checks.procedures.case_runner import ventilate
from hil.checks.procedures.check_in_progress import Attendant
from hil.checks.procedures.felt_lung import Samples
from hil.checks.procedures.lung_cases import LungProcedure, LungProfile, piston_breaths
from hil.checks.procedures.plots import error_bars
from hil.checks.procedures.profiles import NotNegative, Positive
from hil.checks.verdicts.result import Case, Limit
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import new_figure

UNCOMPENSATED = "uncompensated"
_ERRORS = {"r_error_percent": "R", "c_error_percent": "C", "plateau_c_error_percent": "plateau C"}


class FidelityProfile(LungProfile):
    """See data/fidelity.toml."""

    limit_percent: Positive
    aim_percent: Positive
    flow_limit_percent: Positive
    neonatal_flow_limit_percent: Positive
    flow_aim_percent: Positive
    pause_share: NotNegative
    uncompensated_settle_s: NotNegative


class Fidelity(LungProcedure[FidelityProfile]):
    """Only the cases of the rig's own size, with its own compensation, decide the verdict."""

    profile_model = FidelityProfile
    columns: ClassVar = {
        "flow_error_percent": "Flow error (%)",
        "set_r_cmh2o_s_l": "R set",
        "r_cmh2o_s_l": "R fitted",
        "r_error_percent": "R error (%)",
        "set_c_ml_cmh2o": "C set",
        "c_ml_cmh2o": "C fitted",
        "c_error_percent": "C error (%)",
        "plateau_c_error_percent": "Plateau C error (%)",
        "outcome": "Outcome",
    }
    method = (
        "The rig was ventilated as a linear lung, and whole breaths of airway pressure P, piston "
        "flow Q and volume V were measured. Flow error is the root mean square of "
        "Q − (P − V/C − P0)/R over that of Q, sample by sample, with the dialled R and C and only "
        "P0 fitted. R and C were also fitted by least squares. Plateau compliance is the volume "
        "over the fall in pressure from the end of inspiration, after a pause in volume control, "
        "to the end of expiration; any flow that is left is allowed for by the dialled R. R is in "
        "cmH2O/(L/s) and C in mL/cmH2O."
    )

    def plan(self) -> list[Case]:
        own, others, plain = [], [], []
        for row in self.profile.cases:
            settings = {key: v for key, v in row.settings().items() if key != "o2_percent"}
            if settings["mode"] == "vc":
                spare_s = 60 / row.rate_per_min - row.ti_s - 0.1
                settings["pause_s"] = round(
                    min(self.profile.pause_share * row.ti_s, spare_s / 2), 2
                )
            if row.size == self.size:
                own.append(Case(row.name, row.size, settings))
                plain.append(Case(f"{UNCOMPENSATED}-{row.name}", UNCOMPENSATED, settings, False))
            else:
                others.append(Case(row.name, row.size, settings, False))
        rig = self.rig.settings
        compensates = rig.compensation.enabled and "flow_generator" in rig.devices
        return [*own, *others, *(plain if compensates else [])]

    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        for group in dict.fromkeys(case.group for case in cases):
            if group == UNCOMPENSATED:
                rig = self.rig.changed({"compensation.enabled": False})
                settle_s = self.profile.uncompensated_settle_s
            else:
                rig, settle_s = self.sized(group), self.profile.settle_s
            trials = self.trials([case for case in cases if case.group == group], settle_s)
            ventilate(attendant, rig, group, trials, self._assess)

    def _assess(self, case: Case, recording: Recording) -> None:
        breaths = piston_breaths(recording)
        if not len(breaths):
            case.problem = "No whole breath was found. Check that the ventilator is running."
            return
        last_s = breaths["onset_s"][-1] + 60 / breaths["rate_per_min"][-1]
        onsets_s, profile = np.append(breaths["onset_s"], last_s), self.profile
        samples = Samples.between(recording, onsets_s[0], last_s)
        set_r, set_c = case.settings["r_cmh2o_s_l"], case.settings["c_ml_cmh2o"]
        (r, c, residual), plateau_c = samples.fit(), samples.plateau_compliance(set_r, onsets_s)
        flow_error = samples.flow_error_percent(set_r, set_c)
        case.values = {
            "flow_error_percent": flow_error,
            "set_r_cmh2o_s_l": set_r,
            "r_cmh2o_s_l": r,
            "r_error_percent": 100 * (r / set_r - 1),
            "set_c_ml_cmh2o": set_c,
            "c_ml_cmh2o": c,
            "c_error_percent": 100 * (c / set_c - 1),
            "plateau_c_ml_cmh2o": plateau_c,
            "plateau_c_error_percent": 100 * (plateau_c / set_c - 1),
            "residual_cmh2o": residual,
            "breaths": len(breaths),
        }
        limit, flow_limit = profile.limit_percent, self._flow_limit(case)
        case.limits = [
            Limit("flow_error_percent", "The flow error", "%", high=flow_limit),
            *(
                Limit(key, f"The error in {name}", "%", -limit, limit)
                for key, name in _ERRORS.items()
            ),
        ]
        worst = np.abs([case.values[key] for key in _ERRORS]).max()  # NaN if any is unknown.
        if not (worst <= limit and flow_error <= flow_limit):
            case.values["outcome"] = "beyond limit"
        else:
            met = worst <= profile.aim_percent and flow_error <= profile.flow_aim_percent
            case.values["outcome"] = "within aim" if met else "within limit"
        self.recordings[case.name] = recording

    def _flow_limit(self, case: Case) -> float:
        small = case.settings["size"] == "neonatal"
        return (
            self.profile.neonatal_flow_limit_percent if small else self.profile.flow_limit_percent
        )

    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        lines = {"limit": self.profile.limit_percent, "aim": self.profile.aim_percent}
        fitted = [case for case in cases if case.name in self.recordings]
        if judged := [case for case in fitted if case.judged]:
            worst = max(judged, key=lambda case: case.values["flow_error_percent"])
            caption = f"{worst.name}, the judged case with the largest flow error."
            page.figure(_beside_the_truth(worst, self.recordings[worst.name]), caption)
        for group in dict.fromkeys(case.group for case in fitted):
            members = [case for case in fitted if case.group == group]
            flow_lines = {"limit": self._flow_limit(members[0])}
            figure = error_bars(members, {"flow_error_percent": "Flow"}, "Error (%)", flow_lines)
            figure.axes[0].set_ylim(bottom=0)
            page.figure(figure, f"Flow error in the {group} cases.")
            figure = error_bars(members, _ERRORS, "Measured less set (%)", lines)
            page.figure(figure, f"R and C in the {group} cases.")


def _beside_the_truth(case: Case, recording: Recording) -> Figure:
    """One breath and a little more."""
    start_s = piston_breaths(recording)["onset_s"][0] - 0.2
    samples = Samples.between(
        recording, start_s, start_s + 60 / case.settings["rate_per_min"] + 0.4
    )
    dialled = samples.dialled_flow_ml_s(case.settings["r_cmh2o_s_l"], case.settings["c_ml_cmh2o"])
    figure, (pressure, flow) = new_figure(2, share_x=True)
    pressure.plot(samples.time_s, samples.paw_cmh2o)
    flow.plot(samples.time_s, 0.06 * samples.flow_ml_s, label="Piston")
    flow.plot(samples.time_s, 0.06 * dialled, "--", label="Dialled lung")
    pressure.set_ylabel("Paw (cmH2O)")
    flow.set(xlabel="Time (s)", ylabel="Flow (L/min)")
    flow.legend()
    return figure


PROCEDURE = Fidelity
