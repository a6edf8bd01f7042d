"""Does the ventilator feel the lung that was dialled, at every instant?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.base.settings import Table
from hil.checks.measures.felt_lung import Samples, lung_breaths
from hil.checks.verdicts.measuring import measure
from hil.checks.verdicts.plots import error_bars, recording_of
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import Window
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import new_figure
from hil.rigs.rig import Rig

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ERRORS = {"r_error_percent": "R", "c_error_percent": "C", "plateau_c_error_percent": "plateau C"}


def _at_the_port(recording: Recording) -> Recording:
    """A simulated piston's true signals, since its own sensors miss part of each fast edge."""
    if "true_flow_ml_s" not in recording.signals:
        return recording
    true = {name: recording[f"true_{name}"] for name in ("flow_ml_s", "volume_ml")}
    signals = {"time_s": recording["time_s"], "paw_cmh2o": recording["circuit_cmh2o"]} | true
    return replace(recording, signals=signals | {"missed": recording["missed"]})


@measure
def fidelity(
    window: Window, r_cmh2o_s_l: float, c_ml_cmh2o: float, limits: list[float], aims: list[float]
) -> dict[str, Any]:
    """`limits` and `aims` each have a percentage for the flow, and then one for R and C."""
    breaths = lung_breaths(window.recording)
    last_s = breaths["onset_s"][-1] + 60 / breaths["rate_per_min"][-1]
    onsets_s = np.append(breaths["onset_s"], last_s)
    measured = Samples.between(window.recording, onsets_s[0], last_s)
    samples = Samples.between(_at_the_port(window.recording), onsets_s[0], last_s)
    (r, c, residual), plateau_c = samples.fit(), samples.plateau_compliance(r_cmh2o_s_l, onsets_s)
    values: dict[str, Any] = {
        "flow_error_percent": samples.flow_error_percent(r_cmh2o_s_l, c_ml_cmh2o),
        "sensed_flow_error_percent": measured.flow_error_percent(r_cmh2o_s_l, c_ml_cmh2o),
        "set_r_cmh2o_s_l": r_cmh2o_s_l,
        "r_cmh2o_s_l": r,
        "r_error_percent": 100 * (r / r_cmh2o_s_l - 1),
        "set_c_ml_cmh2o": c_ml_cmh2o,
        "c_ml_cmh2o": c,
        "c_error_percent": 100 * (c / c_ml_cmh2o - 1),
        "plateau_c_ml_cmh2o": plateau_c,
        "plateau_c_error_percent": 100 * (plateau_c / c_ml_cmh2o - 1),
        "residual_cmh2o": residual,
        "breaths": len(breaths),
    }
    errors = np.array([values["flow_error_percent"], np.abs([values[k] for k in _ERRORS]).max()])
    within = "within aim" if (errors <= aims).all() else "within limit"
    return values | {"outcome": within if (errors <= limits).all() else "beyond limit"}


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """The worst case's flow beside the dialled lung's, and every case's errors."""
    lines = {"limit": profile["limit_percent"], "aim": profile["aim_percent"]}
    fitted = [case for case in cases if "flow_error_percent" in case.values]
    if judged := [case for case in fitted if case.judged]:
        worst = max(judged, key=lambda case: case.values["flow_error_percent"])
        caption = f"{worst.name}, the judged case with the largest flow error."
        page.figure(_beside_the_truth(worst, recording_of(worst, "measuring")), caption)
    for group in dict.fromkeys(case.group for case in fitted):
        members = [case for case in fitted if case.group == group]
        flow_lines = {"limit": members[0].limits[0].high}
        figure = error_bars(members, {"flow_error_percent": "Flow"}, "Error (%)", flow_lines)
        figure.axes[0].set_ylim(bottom=0)
        page.figure(figure, f"Flow error in the {group} cases.")
        figure = error_bars(members, _ERRORS, "Measured less set (%)", lines)
        page.figure(figure, f"R and C in the {group} cases.")


def _beside_the_truth(case: CaseResult, recording: Recording) -> Figure:
    """One breath and a little more."""
    start_s = lung_breaths(recording)["onset_s"][0] - 0.2
    samples = Samples.between(
        _at_the_port(recording), start_s, start_s + 60 / case.settings["rate_per_min"] + 0.4
    )
    dialled = samples.dialled_flow_ml_s(case.settings["r_cmh2o_s_l"], case.settings["c_ml_cmh2o"])
    figure, (pressure, flow) = new_figure(2, share_x=True)
    pressure.plot(samples.time_s, samples.paw_cmh2o)
    flow.plot(samples.time_s, 0.06 * samples.flow_ml_s, label="At the port")
    flow.plot(samples.time_s, 0.06 * dialled, "--", label="Dialled lung")
    pressure.set_ylabel("Paw (cmH2O)")
    flow.set(xlabel="Time (s)", ylabel="Flow (L/min)")
    flow.legend()
    return figure
