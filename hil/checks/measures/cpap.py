"""How steady a CPAP device's pressure is, at rest and during breathing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.base.settings import Table
from hil.checks.measures.sleep_events import smoothed
from hil.checks.verdicts.measuring import Series, Unknown, measure
from hil.checks.verdicts.plots import LIMIT_COLOUR, legend_above, recording_of, waveforms
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import Window
from hil.loop.safety.coverage import signal_gap
from hil.reports.page import Page
from hil.reports.plots import new_figure
from hil.rigs.rig import Rig
from hil.rigs.roles import unreachable_pressure_reason
from hil_models.kernel import Floats

SMOOTHING_S = 0.05
"""It keeps a sensor's noise out of the swing, and takes under 0.1 % off a breath's sine."""
BREATH_WITHIN = 0.1
"""The share by which the piston's breath may differ from the one that was asked for."""


def _in_periods(window: Window, signal: str, period_s: float, smoothing_s: float = 0.0) -> Floats:
    """A row for each whole period."""
    recording = window.recording
    if recording.metadata["sources"]["paw_cmh2o"] == "cpap":
        raise Unknown("A CPAP device cannot be its own reference. Add a pressure sensor.")
    if reason := signal_gap(window.whole.recording, signal, window.from_s, window.to_s):
        raise Unknown(reason)
    values = smoothed(recording[signal], smoothing_s, recording.rate_hz)
    length = round(period_s * recording.rate_hz)
    if len(values) < length:
        raise Unknown("The recording is too short to measure.")
    return values[: len(values) // length * length].reshape(-1, length)


@measure
def static_pressure(window: Window, set_cmh2o: float) -> dict[str, Any]:
    """The mean pressure in each second, and over the whole window."""
    means = np.nanmean(_in_periods(window, "paw_cmh2o", 1.0), axis=1)
    return {
        "each_second": Series(window.from_s + np.arange(len(means)), means),
        **_level(float(means.mean()), set_cmh2o),
    }


@measure
def pressure_swing(
    window: Window, set_cmh2o: float, rate_per_min: float, vt_ml: float
) -> dict[str, Any]:
    """The largest swing of any breath, provided that the piston gave the breaths asked for."""
    paw = _in_periods(window, "paw_cmh2o", 60 / rate_per_min, SMOOTHING_S)
    flow = _in_periods(window, "flow_ml_s", 60 / rate_per_min)
    moved_ml = float(np.nanmean(np.abs(flow))) * 60 / rate_per_min / 2
    values = _level(float(np.nanmean(paw)), set_cmh2o)
    values |= {"rate_per_min": rate_per_min, "vt_ml": moved_ml}
    if abs(moved_ml / vt_ml - 1) > BREATH_WITHIN:
        raise Unknown(f"The piston's breath was {moved_ml:.0f} mL, and not {vt_ml:g}.", values)
    return values | {"swing_cmh2o": float((np.nanmax(paw, axis=1) - np.nanmin(paw, axis=1)).max())}


def _level(mean_cmh2o: float, set_cmh2o: float) -> dict[str, float]:
    error_cmh2o = mean_cmh2o - set_cmh2o
    return {
        "set_pressure_cmh2o": set_cmh2o,
        "mean_paw_cmh2o": mean_cmh2o,
        "error_cmh2o": error_cmh2o,
    }


def prepare(rig: Rig, profile: Table, seed: int) -> tuple[Rig, Table]:
    """Gives `unreachable`: why the device cannot give a pressure, where it cannot."""
    pressures = (*profile["static"]["pressures_cmh2o"], *profile["dynamic"]["pressures_cmh2o"])
    reasons = {each: unreachable_pressure_reason(rig.settings, each) for each in pressures}
    return rig, {"unreachable": reasons}


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """The swing against the pressure, and the waveforms of the case with the largest."""
    if not (swung := [case for case in cases if "swing_cmh2o" in case.values]):
        return
    figure, (axes,) = new_figure(height_in=3.0)
    for rate in sorted({case.values["rate_per_min"] for case in swung}):
        own = [case.values for case in swung if case.values["rate_per_min"] == rate]
        points = sorted((each["set_pressure_cmh2o"], each["swing_cmh2o"]) for each in own)
        axes.plot(*zip(*points, strict=True), marker="o", label=f"{rate:g} /min")
    axes.axhline(profile["limits"]["swing_cmh2o"], color=LIMIT_COLOUR, ls="--", label="limit")
    axes.set(xlabel="Set pressure (cmH2O)", ylabel="Swing (cmH2O)", ylim=(0, None))
    legend_above(axes)
    worst = max(swung, key=lambda case: case.values["swing_cmh2o"])
    page.figure(figure, "The pressure swing during breathing.")
    page.figure(waveforms(recording_of(worst, "measuring")), f"Case {worst.name}.")
