"""Measures what the rig adds, by sending small steps through the drivers and reading the answer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.base.errors import BenchFault
from hil.loop.coupling.coupling import Setpoints, Setup
from hil.loop.coupling.flow_predictor import VentilatorResponse
from hil.loop.coupling.predictor import PistonResponse
from hil_drivers.driver import Role
from hil_drivers.lung_law import LungLaw, Tuning
from hil_models.kernel import Floats

PISTON_SHARE = 0.025
"""The fastest stroke, as a share of `limits.max_flow_ml_s`."""
FIRST_STROKE_SHARE = 0.125
"""Of that. Nothing is known of a sealed circuit until the first stroke has been made."""
SWING_CMH2O = 3.0
"""Later strokes are sized to move its pressure by this much, which a push-on cap holds."""
STROKE_S = 0.1
SLIP_S = 0.03
"""An error in distance counts as much as that error in flow would over this time."""
FEWEST_READINGS = 8
LONGEST_DELAY_S = 0.2
GOOD_FIT = 0.9
"""The least share of a signal's variance that a fit must explain."""


class Probe:
    """Plays (duration, setpoint) steps to one actuator, holding the others at zero."""

    def __init__(self, setup: Setup, role: Role, steps: Sequence[tuple[float, float]]) -> None:
        self._setup, self._role, self._steps = setup, role, steps
        self._device = setup.devices[role]
        self._idle: Setpoints = {each: 0.0 for each, d in setup.devices.items() if d.actuator}
        self.one_sensor = setup.sources.pressure is setup.sources.flow
        self.duration_s = sum(duration_s for duration_s, _ in steps)
        self._start_s = math.nan
        self.law: tuple[LungLaw, Tuning] | None = None
        self.changes: list[tuple[float, float]] = []
        """(time, size) of each change in the setpoint, timed by the request that carried it."""
        self.doubted_s: list[float] = []
        """The times of changes that were not answered, and so may have arrived later."""
        self._sent = self._offered = steps[0][1]
        self._offered_s = self._unanswered_s = math.nan
        self._readings: list[tuple[float, float, float, float]] = []

    def step(self, now_s: float) -> Setpoints:
        """See `Stepper`."""
        if math.isnan(self._start_s):
            self._start_s = now_s
        sources, flow, device = self._setup.sources, self._setup.sources.flow, self._device
        # A driver that is waiting for a reply keeps only the newest setpoint, to send later.
        if self._offered != self._sent and (device.driver.asked_s or math.inf) >= self._offered_s:
            self.changes.append((self._offered_s - self._start_s, self._offered - self._sent))
            self._sent, self._unanswered_s = self._offered, self._offered_s
        if device.fresh:
            if device.driver.asked_s and device.sampled_s > self._unanswered_s + 0.005:
                self.doubted_s.append(self._unanswered_s - self._start_s)
            self._unanswered_s = math.nan
        if flow.fresh:
            time_s, position_ml = flow.sampled_s - self._start_s, device.value("position_ml")
            paw_cmh2o = sources.pressure.value("paw_cmh2o")
            self._readings.append((time_s, flow.value("flow_ml_s"), paw_cmh2o, position_ml))
        remaining_s = now_s - self._start_s + 1e-6
        for duration_s, setpoint in self._steps:  # noqa: B007 (the last one holds afterwards)
            remaining_s -= duration_s
            if remaining_s < 0:
                break
        self._offered, self._offered_s = self._sized(setpoint), now_s
        return self._idle | {self._role: self._offered}

    def _sized(self, planned: float) -> float:
        return planned

    def readings(self) -> Floats:
        """Rows of time, flow, pressure and position."""
        return np.array(self._readings).T


class PistonProbe(Probe):
    """Four small strokes out and in, which end where they began."""

    def __init__(self, setup: Setup) -> None:
        self._most_ml_s = PISTON_SHARE * setup.rig.settings.limits.max_flow_ml_s
        self._sealed, self._flow_ml_s = setup.rig.kind.has_sealed_piston, 0.0
        strokes = [(STROKE_S, -1.0), (STROKE_S, 1.0)] * 4
        super().__init__(setup, "flow_generator", [(0.03, 0.0), *strokes, (0.17, 0.0)])

    def _sized(self, planned: float) -> float:
        if planned < 0 <= self._offered:
            self._flow_ml_s = self._next_flow_ml_s() if self._sealed else self._most_ml_s
        return planned * self._flow_ml_s

    def _next_flow_ml_s(self) -> float:
        least_ml_s = FIRST_STROKE_SHARE * self._most_ml_s
        if not self._readings:
            return least_ml_s
        _, _, swing_cmh2o, moved_ml = np.ptp(self.readings(), axis=1)
        if not moved_ml > 0.3 * least_ml_s * STROKE_S:
            return least_ml_s
        wanted_ml_s = SWING_CMH2O * moved_ml / max(swing_cmh2o, 1e-6) / STROKE_S
        return float(min(max(wanted_ml_s, least_ml_s), self._most_ml_s))


def ventilator_probe(setup: Setup, rest_cmh2o: float) -> Probe:
    """A rise, then a dip too shallow to trigger a breath, which brings the flow back to rest."""
    steps = [(0.2, 0.0), (0.1, 0.6), (0.25, -0.2), (0.15, 0.0)]
    return Probe(setup, "paw_output", [(each_s, rest_cmh2o + step) for each_s, step in steps])


def _explained(residual: Floats, signal: Floats) -> float:
    return 1.0 - float(np.mean(residual**2)) / max(float(np.var(signal)), 1e-12)


def fit_piston(probe: Probe, sealed: bool) -> PistonResponse:
    """Fit a delay and a lag to the flow and the position, and a compliance to the pressure.

    A slow line leaves few readings on each edge, but the distance moved shows all that they miss.
    """
    if len(probe.changes) < 2 or probe.readings().size < 4 * FEWEST_READINGS:
        raise BenchFault(
            "The piston gave too few readings to calibrate. Test the devices (`hil doctor`)."
        )
    time_s, flow_ml_s, paw_cmh2o, position_ml = probe.readings()
    change_s, size = np.array(probe.changes).T
    after_doubt_s = time_s[:, None] - np.array([*probe.doubted_s, math.inf])
    sure = ~((after_doubt_s > 0) & (after_doubt_s < STROKE_S + 0.02)).any(axis=1)
    pairs = sure[1:] & sure[:-1] & (np.diff(time_s) < STROKE_S)
    delay_s, lag_s, span_s = LONGEST_DELAY_S / 2, 0.05, LONGEST_DELAY_S / 2
    # A narrowing grid, since an optimiser's import alone would outlast the devices' watchdogs.
    for _ in range(8):
        delays = np.clip(delay_s + span_s * np.linspace(-1, 1, 9), 0.0, None)
        lags = np.clip(lag_s + span_s * np.linspace(-1, 1, 9), 1e-4, None)[:, None, None]
        since_s = np.maximum(time_s[:, None] - change_s - delays[:, None, None, None], 0.0)
        risen = -np.expm1(-since_s / lags)
        residuals = (risen @ size - flow_ml_s)[..., sure]
        slips = np.diff((since_s - lags * risen) @ size - position_ml)[..., pairs] / SLIP_S
        misfit = (residuals**2).sum(axis=2) + (slips**2).sum(axis=2)
        best = np.unravel_index(np.argmin(misfit), misfit.shape)
        delay_s, lag_s, span_s = float(delays[best[0]]), lags[best[1]].item(), span_s / 2
    if _explained(residuals[best], flow_ml_s) < GOOD_FIT:
        raise BenchFault(
            "The piston did not follow its calibration strokes. Check its drive and its flow scale."
        )
    found = PistonResponse(round(delay_s, 4), round(lag_s, 4), None)
    if not sealed:
        return found
    trials_s = [0.0] if probe.one_sensor else np.arange(0.0, STROKE_S / 2, 0.001).tolist()
    explained, elastance, leak_per_s, late_s = max(
        (*_fit_gas(time_s, paw_cmh2o, np.interp(time_s - late_s, time_s, position_ml)), late_s)
        for late_s in trials_s
    )
    if cause := _why_no_compliance(explained, elastance, leak_per_s, float(np.ptp(paw_cmh2o))):
        raise BenchFault(f"The gas compliance could not be measured. {cause}")
    gas = float(f"{1 / elastance:.4g}")
    return replace(found, gas_ml_cmh2o=gas, pressure_delay_s=round(late_s, 3))


def _why_no_compliance(
    explained: float, elastance: float, leak_per_s: float, swing_cmh2o: float
) -> str:
    if explained >= GOOD_FIT and elastance < -0.02:
        return "The pressure fell as the piston pushed. Move the sensor's tube to its other port."
    if explained >= GOOD_FIT and elastance >= 0.02:
        return "The circuit leaks. Check its caps and joints." if leak_per_s > 10 else ""
    if swing_cmh2o < 0.3:
        return (
            "The pressure hardly moved. Cap the far ends of the tubing, and check that the "
            "pressure sensor's tube is connected."
        )
    return (
        "The pressure did not follow the piston's strokes. Stop the ventilator, and cap the far "
        "ends of the tubing while the piston calibrates."
    )


def _fit_gas(time_s: Floats, paw_cmh2o: Floats, position_ml: Floats) -> tuple[float, float, float]:
    """How well pressure = −volume × elastance, less a small leak, fits; the elastance; the leak."""
    leaked = np.concatenate(
        [[0.0], np.cumsum((paw_cmh2o[1:] + paw_cmh2o[:-1]) / 2 * np.diff(time_s))]
    )
    terms = np.column_stack([-position_ml, -leaked, time_s, np.ones_like(time_s)])
    fit = np.linalg.lstsq(terms, paw_cmh2o, rcond=None)[0]
    return _explained(terms @ fit - paw_cmh2o, paw_cmh2o), float(fit[0]), float(fit[1])


def fit_ventilator(probe: Probe) -> VentilatorResponse | None:
    """Fit the first-order law behind a delay. None if the flow does not answer like that."""
    time_s, flow_ml_s, _, _ = probe.readings()
    change_s, size = np.array(probe.changes).T
    # The early flow is still settling, and late in the dip it can meet the bias flow's ceiling.
    used = (time_s > 0.1) & (time_s < time_s[np.argmin(flow_ml_s)] + 0.08)
    time_s, flow_ml_s = time_s[used], flow_ml_s[used]
    if len(time_s) < 12:
        return None
    volume_ml = np.cumsum(flow_ml_s * np.gradient(time_s))
    best = (0.0, 0.0, 0.0)
    for delay_s in np.arange(0.0, LONGEST_DELAY_S, 0.003):
        pushed = np.maximum(time_s[:, None] - change_s - delay_s, 0.0) @ size
        terms = np.column_stack([-pushed, -volume_ml, time_s, np.ones_like(time_s)])
        fit = np.linalg.lstsq(terms, flow_ml_s, rcond=None)[0]
        best = max(best, (_explained(terms @ fit - flow_ml_s, flow_ml_s), delay_s, fit[0]))
    explained, delay_s, gain = best
    if explained < GOOD_FIT or gain <= 0:
        return None
    return VentilatorResponse(round(float(delay_s), 4), round(float(gain), 1))
