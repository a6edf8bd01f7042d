"""How promptly, and how well in step, does pressure support answer a known effort?"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.base.settings import Table
from hil.checks.measures.synchrony import MEASURES, KnownEffort, Synchrony, measure_synchrony
from hil.checks.verdicts.measuring import Failed, Unknown, measure, median
from hil.checks.verdicts.plots import legend_above, recording_of, waveforms
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import Window
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.rigs.rig import Rig


@measure
def triggering(
    window: Window, effort: Mapping[str, float], peep_cmh2o: float, support_cmh2o: float
) -> dict[str, Any]:
    """The effort is the rig's own command. Pressure and flow are measured."""
    recording = window.recording
    found = measure_synchrony(recording, KnownEffort(**effort), support_cmh2o)
    values: dict[str, Any] = {key: median(e[key] for e in found.triggered) for key in MEASURES}
    values |= {
        "asynchrony_index_percent": found.index_percent,
        "asynchronies": found.counts,
        "efforts": len(found.onsets_s),
        "breaths": found.breaths,
    }
    if reason := _out_of_step(found):
        unmeasured = Unknown("Delays and pressures mean nothing for breaths that are out of step.")
        values |= dict.fromkeys(
            (*MEASURES, "peep_cmh2o", "pip_cmh2o", "overshoot_cmh2o"), unmeasured
        )
        return values | {"asynchrony_index_percent": Failed(reason, value=found.index_percent)}
    return values | {
        "peep_cmh2o": found.triggered[0]["baseline_cmh2o"],
        "pip_cmh2o": median(each["pip_cmh2o"] for each in found.triggered),
        "overshoot_cmh2o": float(np.nanmax(recording["paw_cmh2o"])) - peep_cmh2o - support_cmh2o,
        "_last_answered": found.triggered[-1],
    }


def _out_of_step(found: Synchrony) -> str:
    """Why delays would mean nothing, if they would."""
    efforts, unasked = len(found.onsets_s), found.counts["auto"]
    if unasked and (unasked >= efforts / 2 or not found.triggered):
        return (
            f"The ventilator gave {found.breaths} breaths to {efforts} efforts, and {unasked} of "
            "them began with no effort. That is auto-triggering, unless they were timed breaths."
        )
    return "" if found.triggered else "No effort triggered a breath."


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """Each case's last answered effort, and its asynchronies."""
    cases = [case for case in cases if "efforts" in case.values]
    if answered := [case for case in cases if case.details]:
        figure, (axes,) = new_figure(height_in=3.8)
        for index, case in enumerate(answered):
            recording, last = recording_of(case), case.details["last_answered"]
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
            for case in cases
        ),
    )
    for case in [case for case in cases if not case.passed][:1] or cases[:1]:
        page.figure(waveforms(recording_of(case, "measuring"), "pmus_cmh2o"), f"Case {case.name}.")
