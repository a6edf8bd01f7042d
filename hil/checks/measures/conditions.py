"""The conditions at each sample of a ventilator's case: its dials, its patient, and any faults.

They come from the recorded rig and its changes, so standing requirements need to be told nothing
about the case that they judge.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hil.base.settings import flatten
from hil.checks.measures.accuracy import gas_conversion
from hil.checks.verdicts.window import CaseRecording
from hil_models.kernel import Floats

Mask: TypeAlias = NDArray[np.bool_]

RECOVERY_BREATHS = 3
RECOVERY_S = 2.0
"""A ventilator has these breaths, and then this long, to get over a disturbance."""
SUPPLY_BAR = (3.7, 5.2)
NEONATAL_STROKE_ML = 500.0
LARGE_LEAK_L_MIN = {False: 45.0, True: 3.0}
"""For an adult and for an infant, at the peak pressure. It may be taken for a disconnection."""
TIMED_MODES, SPONTANEOUS_MODES = ("vc", "pc"), ("psv", "cpap")
SENSORS = (
    "paw", "inspiratory_pressure", "expiratory_pressure", "inspiratory_flow", "expiratory_flow",
    "airway_flow", "oxygen",
)  # fmt: skip
_BREATH_DIALS = (
    "mode", "vt_ml", "above_peep_cmh2o", "peep_cmh2o", "rate_per_min", "ti_s", "pause_s", "rise_s",
    "max_pressure_cmh2o", "cycle_fraction", "trigger_cmh2o", "trigger_flow_ml_s",
)  # fmt: skip
_LIMBS = ("inspiratory_limb", "expiratory_limb", "tube")
_VALVES = ("inspiratory_valve", "expiratory_valve")
_REFRACTORY_S = 0.3
"""A ventilator need not heed its trigger this soon after a breath."""
_BIAS_ML_S = {False: 20.0, True: 2.0}
_FLOW_RISE_S, _TIMER_JITTER_S = 0.05, 0.05
_EFFORT_CMH2O = 0.3
"""Muscle pressure beyond this is an effort, and not a heartbeat."""


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The first sample of each true stretch, and the first after it."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(first), int(last)) for first, last in edges.reshape(-1, 2)]


class Conditions:
    """Each attribute that is an array has a value for every sample. Get one with `of`."""

    def __init__(self, whole: CaseRecording) -> None:
        recording = self.recording = whole.recording
        self.whole, self.rate_hz, self.time_s = whole, recording.rate_hz, recording["time_s"]
        self._first = flatten(recording.metadata["rig"])
        self._changes = [each for each in recording.events if each["kind"] == "change"]
        self._columns: dict[str, Floats] = {}
        self.is_neonatal = self._first["limits.stroke_ml"] <= NEONATAL_STROKE_ML
        self.never = np.zeros(len(self.time_s), bool)

    @classmethod
    def of(cls, whole: CaseRecording) -> "Conditions":
        return whole.derived(cls)

    def at(self, time_s: float) -> int:
        """The first sample at or after a time."""
        return int(np.searchsorted(self.time_s, time_s - 0.5 / self.rate_hz))

    def history(self, key: str) -> Iterator[tuple[int, Any]]:
        """The sample at which a key of the rig took each of its values."""
        yield 0, self._first.get(key)
        for event in self._changes:
            if key in event["changes"]:
                yield self.at(event["time_s"]), event["changes"][key]

    def setting(self, key: str) -> Floats:
        """A key of the rig that is a number, or NaN where it has no value."""
        if key not in self._columns:
            column = np.empty(len(self.time_s))
            for first, value in self.history(key):
                column[first:] = math.nan if value is None else value
            self._columns[key] = column
        return self._columns[key]

    def setting_is(self, key: str, *values: str | None) -> Mask:
        """Whether a key of the rig has one of these values."""
        mask = self.never.copy()
        for first, value in self.history(key):
            mask[first:] = value in values
        return mask

    def dial(self, name: str) -> Floats:
        return self.setting(f"bench.ventilator.{name}")

    def part_is(self, parts: tuple[str, ...], *states: str) -> Mask:
        """Whether any of these parts of the circuit is in one of these states."""
        found = [self.setting_is(f"bench.circuit.{part}", *states) for part in parts]
        return np.asarray(np.logical_or.reduce(found))

    def mode_is(self, *modes: str) -> Mask:
        return self.setting_is("bench.ventilator.mode", *modes)

    def changed(self, *keys: str) -> Mask:
        """True at each sample where one of these keys took another value."""
        mask = self.never.copy()
        for key in keys:
            (_, before), *later = self.history(key)
            for first, value in later:
                mask[first : first + 1] |= value != before
                before = value
        return mask

    def lasting(self, mask: Mask, breaths: float = 0.0, seconds: float = 0.0) -> Mask:
        """The mask, with each stretch prolonged by some breaths and then by some seconds."""
        longer, passed = mask.copy(), self._breaths_passed
        for _, last in runs(mask):
            until = int(np.searchsorted(passed, passed[last - 1] + breaths)) if breaths else last
            longer[last : until + round(seconds * self.rate_hz)] = True
        return longer

    @cached_property
    def _breaths_passed(self) -> Floats:
        """A clock that counts the breaths that are due, and so stops while none can be given."""
        stopped = self.pausing | self.out_of_service | self.standby
        stopped |= self.weak_effort & self.mode_is(*SPONTANEOUS_MODES)
        return np.cumsum(~stopped / self.slowest_s) / self.rate_hz

    @cached_property
    def pausing(self) -> Mask:
        """The patient has stopped breathing, and backup breaths need not have begun yet."""
        apnoeic, mask = self.mode_is(*SPONTANEOUS_MODES) & ~self.is_active, self.never.copy()
        moved = self.changed("bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o")
        upset = self.out_of_service | self.standby | self.coughing | self.leaking | moved
        mask |= apnoeic & (upset | self.breath_sensor_wrong)
        upset |= self.breath_sensor_wrong
        for first, last in runs(apnoeic & ~upset):
            waited_s = self.dial("apnoea_s")[first:last].max() + 1
            mask[first : min(last, first + round(waited_s * self.rate_hz))] = True
        return mask

    def recovering(self, mask: Mask) -> Mask:
        """While a disturbance lasts, and until the ventilator must have got over it."""
        return self.lasting(mask, RECOVERY_BREATHS, RECOVERY_S)

    @cached_property
    def is_active(self) -> Mask:
        """Whether the patient is making efforts."""
        has_effort = ~self.setting_is("patient.effort.kind", "none", None)
        return np.asarray(has_effort & (self.setting("patient.effort.peak_cmh2o") > 0))

    @cached_property
    def period_s(self) -> Floats:
        """The expected time from one breath to the next."""
        own = self.is_active & self.mode_is(*SPONTANEOUS_MODES)
        rate = np.where(own, self.setting("patient.effort.rate_per_min"), self.dial("rate_per_min"))
        return np.asarray(60 / np.nan_to_num(rate, nan=12.0))

    @cached_property
    def slowest_s(self) -> Floats:
        """A fault in a spontaneous mode may leave the ventilator giving backup breaths."""
        slowest_s = np.maximum(self.period_s, 60 / self.dial("rate_per_min"))
        # The breath in progress may still have the length that it began with.
        for last in np.flatnonzero(np.diff(slowest_s) < 0):
            rest = slowest_s[last : last + round(slowest_s[last] * self.rate_hz)]
            np.maximum(rest, slowest_s[last], out=rest)
        return slowest_s

    @cached_property
    def pull_cmh2o(self) -> Floats:
        """The patient's inspiratory muscle pressure."""
        return -np.nan_to_num(self.recording.signals.get("pmus_cmh2o", 0.0 * self.time_s))

    @cached_property
    def in_effort(self) -> Mask:
        return self.pull_cmh2o > _EFFORT_CMH2O

    @cached_property
    def weak_effort(self) -> Mask:
        """The patient's efforts are not clearly enough to reach the trigger."""
        flow = self.dial("trigger_flow_ml_s")
        stiffness = (
            2 / np.pi * self.setting("patient.effort.rise_s") / self.setting("patient.c_ml_cmh2o")
        )
        impedance = np.hypot(self.setting("patient.r_cmh2o_s_l") / 1000, stiffness)
        by_flow = np.nan_to_num(impedance, nan=0.02) * flow
        # To lower the pressure, an effort must expand the tubing's gas and outdraw a bias flow.
        shared = np.nan_to_num(
            self.setting("bench.gas_ml_cmh2o") / self.setting("patient.c_ml_cmh2o")
        )
        by_bias = np.nan_to_num(impedance) * _BIAS_ML_S[self.is_neonatal]
        by_pressure = self.dial("trigger_cmh2o") * (1 + shared) + by_bias
        needed = np.where(flow > 0, by_flow, by_pressure) + 0.5
        return np.asarray(self.is_active & (self.setting("patient.effort.peak_cmh2o") < 2 * needed))

    @cached_property
    def clear_efforts(self) -> Mask:
        """The first sample of each whole effort that began between breaths, in a lung at rest."""
        paw, flow = self.recording["paw_cmh2o"], self.recording["flow_ml_s"]
        r = np.nan_to_num(self.setting("patient.r_cmh2o_s_l"), nan=10.0) / 1000
        clear, peep = self.never.copy(), self.dial("peep_cmh2o")
        for first, last in runs(self.in_effort):
            lately = paw[max(first - round(_REFRACTORY_S * self.rate_hz), 0) : first + 1].max()
            recoil = lately - peep[first] - r[first] * min(flow[first], 0.0)
            whole = self.is_active[max(first - 2, 0) : last + 2].all()
            clear[first] = whole and recoil < min(self.pull_cmh2o[first:last].max() / 2, 2.0)
        return clear

    @cached_property
    def out_of_phase(self) -> Mask:
        """Efforts have begun, but so far they may all have been hidden by timed breaths."""
        mask, spontaneous = self.never.copy(), self.mode_is(*SPONTANEOUS_MODES)
        noticeable = self.clear_efforts & ~self._before_a_timed_breath()
        served = self.is_active & spontaneous & ~self.out_of_service
        for first, last in (*runs(served), *runs(served & ~self.leaking)):
            # A backup breath may also begin just before an effort has reached the trigger.
            fast = self.dial("rate_per_min")[first] > 60 / self.period_s[first]
            needed = 0 if not spontaneous[first - 1] else 4 if fast else 1
            clear = first + np.flatnonzero(noticeable[first:last])
            mask[first : clear[needed] if len(clear) > needed else last] |= first > 0
        return mask

    def _before_a_timed_breath(self) -> Mask:
        """The moments before each rise in pressure that came one set period after the last."""
        half_cmh2o = self.dial("peep_cmh2o") + self.dial("above_peep_cmh2o") / 2
        rises = np.array(
            [first for first, _ in runs(self.recording["paw_cmh2o"] > half_cmh2o)], int
        )
        late_s = np.diff(rises) / self.rate_hz - 60 / self.dial("rate_per_min")[rises[1:]]
        mask = self.never.copy()
        for rise in rises[1:][np.abs(late_s) < _TIMER_JITTER_S]:
            mask[max(rise - round(2 * _REFRACTORY_S * self.rate_hz), 0) : rise] = True
        return mask

    @cached_property
    def asynchronous(self) -> Mask:
        """Efforts cannot each match a breath, so the lung's breaths are not the ventilator's."""
        effort = "patient.effort."
        lasts_s = self.setting(f"{effort}inspiration_s") + self.setting(f"{effort}release_s")
        leads = self.setting(f"{effort}rate_per_min") > 1.2 * self.dial("rate_per_min")
        assisted = leads & (lasts_s <= self.dial("ti_s")) & ~self.weak_effort
        # An effort that outdoes the ventilator shapes the breath itself.
        by_volume = self.dial("vt_ml") / self.setting("patient.c_ml_cmh2o")
        driving_cmh2o = np.where(self.mode_is("vc"), by_volume, self.dial("above_peep_cmh2o"))
        assisted &= ~(self.setting(f"{effort}peak_cmh2o") > driving_cmh2o)
        unmatched = np.where(self.mode_is(*TIMED_MODES), ~assisted, self.weak_effort)
        return np.asarray(self.is_active & (unmatched | self.near_the_limit))

    @cached_property
    def level_cmh2o(self) -> Floats:
        """The pressure that a pressure breath is set to reach."""
        return self.dial("peep_cmh2o") + self.dial("above_peep_cmh2o")

    @cached_property
    def expected_peak_cmh2o(self) -> Floats:
        """In volume control this is known only for a linear lung, and is otherwise NaN."""
        r = self.setting("patient.r_cmh2o_s_l") / 1000
        c, vt_ml = self.setting("patient.c_ml_cmh2o"), self.dial("vt_ml")
        vt_ml = vt_ml / np.nan_to_num(gas_conversion(self.recording)[2], nan=1.0)
        exhaling_s = np.maximum(self.period_s - self.dial("ti_s") - self.dial("pause_s"), 0.05)
        stacked_ml = vt_ml / -np.expm1(-exhaling_s / (r * c))
        in_vc = self.dial("peep_cmh2o") + stacked_ml / c + r * vt_ml / self.dial("ti_s")
        return np.where(self.mode_is("vc"), in_vc, self.level_cmh2o)

    @cached_property
    def near_the_limit(self) -> Mask:
        """The upper pressure limit may rightly cut such a breath short."""
        above_peep = self.expected_peak_cmh2o - self.dial("peep_cmh2o")
        # A short volume breath needs a peak flow well above its mean.
        share = 0.15 + self.mode_is("vc") * _FLOW_RISE_S / self.dial("ti_s")
        return self.expected_peak_cmh2o + share * above_peep + 2 > self.dial("max_pressure_cmh2o")

    @cached_property
    def standby(self) -> Mask:
        return self.dial("standby") > 0

    @cached_property
    def starting(self) -> Mask:
        """At the first sample, and throughout standby."""
        return np.asarray(self.standby | (np.arange(len(self.time_s)) == 0))

    @cached_property
    def opened(self) -> Mask:
        return (self.setting("bench.disconnected") > 0) | self.part_is(_LIMBS, "open")

    @cached_property
    def blocked(self) -> Mask:
        return self.part_is(_LIMBS, "blocked")

    @cached_property
    def valve_stuck(self) -> Mask:
        return self.part_is(_VALVES, "stuck", "stuck_open", "stuck_shut")

    @cached_property
    def suction(self) -> Mask:
        return self.setting("bench.circuit.suction_l_min") > 0

    @cached_property
    def leak_l_min(self) -> Floats:
        """All the leaks together, at 10 cmH2O."""
        keys = ("bench.", "patient.", "bench.circuit.inspiratory_", "bench.circuit.expiratory_")
        return np.asarray(np.nansum([self.setting(f"{key}leak_l_min") for key in keys], axis=0))

    @cached_property
    def leaking(self) -> Mask:
        return self.leak_l_min > 0

    @cached_property
    def _peak_leak_l_min(self) -> Floats:
        peak_cmh2o = np.nan_to_num(self.expected_peak_cmh2o, nan=30.0)
        return np.asarray(self.leak_l_min * np.sqrt(peak_cmh2o / 10))

    @cached_property
    def large_leak(self) -> Mask:
        return self._peak_leak_l_min > LARGE_LEAK_L_MIN[self.is_neonatal]

    @cached_property
    def leak_takes_the_breath(self) -> Mask:
        """In volume control, so much of the set volume leaks that the lung's breath is unclear."""
        lost_ml = self._peak_leak_l_min / 0.06 * (self.dial("ti_s") + self.dial("pause_s"))
        return self.mode_is("vc") & (lost_ml > 0.5 * self.dial("vt_ml"))

    @cached_property
    def leak_changed(self) -> Mask:
        return np.asarray(np.diff(self.leak_l_min, prepend=0.0) != 0)

    @cached_property
    def coughing(self) -> Mask:
        """A cough, or any other forced expiration."""
        mask = self.pull_cmh2o < -_EFFORT_CMH2O
        for event in self.whole.step_events:  # A cough during an effort may only cancel it.
            if event.get("do") == "cough":
                end_s = self.whole.moments.get(f"{event['step']}.end", (math.inf,))[0]
                mask[self.at(event["time_s"]) : self.at(end_s)] = True
        return mask

    def sensor_is(self, sensor: str, *faults: str) -> Mask:
        return self.setting_is(f"bench.controller.sensors.{sensor}.fault", *faults)

    def sensor_is_wrong(self, *sensors: str) -> Mask:
        """Whether any of these is stuck, lost, offset or drifting."""
        wrong = self.never.copy()
        for sensor in sensors:
            wrong |= self.sensor_is(sensor, "stuck", "lost")
            for size in ("offset", "drift_per_s"):
                wrong |= np.abs(self.setting(f"bench.controller.sensors.{sensor}.{size}")) > 0
            wrong |= self.setting_is("bench.controller.dropout", sensor.rpartition("_")[2])
        return wrong

    @cached_property
    def breath_sensor_wrong(self) -> Mask:
        """A sensor of pressure or flow."""
        return self.sensor_is_wrong(*SENSORS[:-1])

    @cached_property
    def misled(self) -> Mask:
        """Two of those at once. A ventilator must be safe with one, but two can agree."""
        wrong = [self.sensor_is_wrong(each) for each in SENSORS[:-1]]
        # A blocked limb cuts its own pressure sensor off from the patient.
        cut_off = self.part_is(_LIMBS[:2], "blocked") & self.sensor_is_wrong(*SENSORS[:3])
        return np.asarray((np.sum(wrong, axis=0) > 1) | cut_off)

    @cached_property
    def supply_failed(self) -> Mask:
        bar = self.setting("bench.supply.oxygen_bar")
        return (bar < SUPPLY_BAR[0]) | (bar > SUPPLY_BAR[1])

    @cached_property
    def on_battery(self) -> Mask:
        return np.asarray(self.setting("bench.supply.mains") == 0)

    @cached_property
    def battery_min(self) -> Floats:
        """It runs down from its last setting while the mains is off."""
        key = "bench.supply.battery_min"
        used_min = np.cumsum(self.on_battery) / self.rate_hz / 60
        full = np.maximum.accumulate(np.where(self.changed(key) | ~self.on_battery, used_min, 0.0))
        return np.asarray(self.setting(key) - (used_min - full))

    @cached_property
    def out_of_service(self) -> Mask:
        """No ventilator could deliver its breaths."""
        flat = self.on_battery & (self.battery_min < 0.05)
        return self.opened | self.blocked | self.valve_stuck | self.suction | flat | self.misled

    @cached_property
    def disturbed(self) -> Mask:
        """The breaths may rightly differ from their settings, now or until it has recovered."""
        causes = self.out_of_service | self.coughing | self.breath_sensor_wrong | self.starting
        return self.recovering(causes | self.asynchronous)

    @cached_property
    def adjusting(self) -> Mask:
        """A dial that shapes the breath, or the patient's lung, has just been changed."""
        lung = {k for e in self._changes for k in e["changes"] if k.startswith("patient.")}
        changed = self.changed(*lung, *(f"bench.ventilator.{name}" for name in _BREATH_DIALS))
        return self.lasting(changed | self.out_of_phase, RECOVERY_BREATHS)
