"""A piston that follows a set pattern or a recording, whatever the pressure."""

import math
from typing import Protocol

import numpy as np

from hil.base.errors import InputError
from hil.loop.coupling.coupling import LONGEST_STEP_S, Setup
from hil.loop.coupling.piston import GasCoupling
from hil.rigs.schema import Limits
from hil_models.patient import PatientState

LEAD_S = 0.02
"""How far ahead the piston is commanded, where its delay and lag are not given."""
POSITION_CORRECTION_S = 1.0
"""The time constant with which an error in position is taken out."""


class Waveform(Protocol):
    """Volume above the starting position."""

    def volume_ml(self, time_s: float) -> float: ...


class SinePattern:
    """Half a sine of flow in, and another out. A change takes effect at the next breath."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._pattern = setup.rig.settings.breathing
        self._breath_start_s = 0.1

    def volume_ml(self, time_s: float) -> float:
        if time_s - self._breath_start_s >= 60 / self._pattern.rate_per_min:
            self._breath_start_s += 60 / self._pattern.rate_per_min
            self._pattern = self._setup.rig.settings.breathing
        pattern, within_s = self._pattern, max(time_s - self._breath_start_s, 0.0)
        period_s = 60 / pattern.rate_per_min
        ti_s = period_s * pattern.ie_ratio / (1 + pattern.ie_ratio)
        turn = within_s / ti_s if within_s < ti_s else 1 + (within_s - ti_s) / (period_s - ti_s)
        return pattern.vt_ml * (1 - math.cos(math.pi * turn)) / 2


class RecordedFlow:
    """A log's whole breaths, repeating. Each loses its mean flow, as no stroke can hold a leak."""

    def __init__(self, path: str, limits: Limits) -> None:
        from hil.analysis import find_breaths
        from hil.logs import read_as_it_comes

        recording = read_as_it_comes(path)
        self._rate_hz = recording.rate_hz
        onsets = np.searchsorted(recording["time_s"], find_breaths(recording)["onset_s"])
        if len(onsets) < 2:
            raise InputError(f"{path} has too few whole breaths for the piston to follow.")
        volume_ml = np.cumsum(np.nan_to_num(recording["flow_ml_s"])) / self._rate_hz
        played = np.arange(onsets[0], onsets[-1])
        self._volume_ml = volume_ml[played] - np.interp(played, onsets, volume_ml[onsets])
        low, high = self._volume_ml.min(), self._volume_ml.max()
        if low < -0.9 * limits.home_ml or high > 0.95 * limits.stroke_ml - limits.home_ml:
            raise InputError(
                f"{path} moves from {low:.0f} to {high:.0f} mL about its resting volume. It "
                f"needs limits.home_ml = {max(-low / 0.9 + 1, 0.05 * limits.stroke_ml):.0f} or "
                f"more, with {high / 0.9:.0f} mL of stroke above that."
            )

    def volume_ml(self, time_s: float) -> float:
        index, share = divmod(time_s * self._rate_hz, 1.0)
        before, after = self._volume_ml.take((int(index), int(index) + 1), mode="wrap")
        return float(before + share * (after - before))


class PrescribedCoupling(GasCoupling):
    """The patient is only ventilated by the piston, for the sake of its CO2 and blood gases."""

    def __init__(self, setup: Setup, waveform: Waveform) -> None:
        super().__init__(setup)
        self._waveform = waveform
        self._start_s = math.nan
        self._planned: list[tuple[float, float]] = []
        self._error_ml = 0.0
        given = setup.rig.settings.compensation
        self._lead_s = LEAD_S if given.delay_s is None else given.delay_s + (given.lag_s or 0.0)

    def _take_reading(self, time_s: float, dt_s: float, moved_ml: float) -> None:
        steps = math.ceil(dt_s / LONGEST_STEP_S)
        for _ in range(steps):
            state = self.setup.patient.step_flow(moved_ml / dt_s, dt_s / steps)
        self.state = PatientState(
            math.nan, state.flow_ml_s, state.volume_ml, co2_mmhg=state.co2_mmhg
        )
        if self._planned:
            self._error_ml = self._planned_ml(time_s) - self.volume_ml

    def _planned_ml(self, time_s: float) -> float:
        before_s, before_ml = self._planned[0]
        if time_s > before_s:
            for after_s, after_ml in self._planned:
                if time_s < after_s:
                    slope = (after_ml - before_ml) / (after_s - before_s)
                    return slope * (time_s - before_s) + before_ml
                before_s, before_ml = after_s, after_ml
        return before_ml

    def _flow(self, now_s: float) -> float:
        period_s = 1 / self.setup.rig.settings.rate_hz
        if not self._planned:
            self._start_s = now_s
            self._planned = [(now_s + self._lead_s, self._waveform.volume_ml(0.0))]
        last_s, last_ml = self._planned[-1]
        reached_s = max(now_s + self._lead_s + period_s, last_s + period_s / 2)
        target_ml = self._waveform.volume_ml(reached_s - self._lead_s - self._start_s)
        self._planned.append((reached_s, target_ml))
        while self._planned[0][0] <= now_s - 3 * period_s:
            del self._planned[0]
        return (target_ml - last_ml) / (reached_s - last_s) + self._error_ml / POSITION_CORRECTION_S
