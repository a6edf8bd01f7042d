"""When each kind of alarm must sound, and when it may, from the conditions and the true breaths."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hil.checks.measures import oxygen
from hil.checks.measures.conditions import (
    SENSORS,
    SPONTANEOUS_MODES,
    TIMED_MODES,
    Mask,
    runs,
)
from hil.checks.measures.segmented import Breaths
from hil_models.kernel import Floats

LEAST_PEEP_CMH2O = 3.0
"""With less, an open circuit shows only at the next breath."""


class Cause(NamedTuple):
    """An alarm is due `delay_s` into each stretch of `present`. It is false unless `possible`."""

    present: Mask
    delay_s: Floats
    possible: Mask
    or_else: tuple[str, ...] = ()
    """Other kinds, any of which tells the operator enough."""


class Causes:
    """One method for each kind. `limits` is the profile's `[standing.alarms]` table."""

    def __init__(self, breaths: Breaths, limits: Mapping[str, float]) -> None:
        self.breaths, self.limits = breaths, limits
        now = self.now = breaths.conditions
        self.usual_s = limits["delay_breaths"] * now.period_s
        self.faulty = now.out_of_service | now.breath_sensor_wrong | now.coughing
        """Whatever upsets the breaths may set off any alarm that is about them."""
        self.running = ~now.lasting(now.starting, 1)

    def of(self, kind: str) -> Cause:
        method: Callable[[], Cause] = getattr(self, f"_{kind}")
        return method()

    def _seconds(self, key: str) -> Floats:
        return np.full(len(self.usual_s), self.limits[key])

    def _apart_from(self, *others: Mask) -> Mask:
        """While none of these could hide a cause."""
        return self.running & ~self.now.recovering(np.logical_or.reduce(others))

    def _pressure_high(self) -> Cause:
        now, band = self.now, self.limits["pressure_cmh2o"]
        lung = now.recording["paw_cmh2o"]
        paw = np.fmax(lung, now.recording.signals.get("circuit_cmh2o", lung))
        limit, delay_s = now.dial("max_pressure_cmh2o"), self._seconds("pressure_delay_s")
        # A ventilator that acts at once lets pressure barely past a limit that it was heading for.
        unsure_cmh2o = 2 * band + 0.1 * (now.expected_peak_cmh2o - now.dial("peep_cmh2o"))
        heading_over = (now.expected_peak_cmh2o > limit + unsure_cmh2o) & (lung > limit - 0.2)
        heading_over &= ~now.recovering(now.is_active | now.leaking | now.out_of_service)
        filling = now.starting | now.changed("bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o")
        heading_over &= ~now.lasting(filling, 2)
        over = heading_over | (lung > limit + band)
        present = now.never.copy()
        for first, last in runs(over & ~now.standby & ~now.part_is(("tube",), "blocked")):
            if heading_over[first] or last - first > 0.03 * now.rate_hz:
                present[first : first + round((delay_s[0] + 0.1) * now.rate_hz)] = True
        present &= ~now.recovering(now.breath_sensor_wrong) & ~now.standby
        possible = (paw > limit - band) | now.blocked | now.valve_stuck | now.breath_sensor_wrong
        possible |= (now.expected_peak_cmh2o > limit) & ~now.mode_is("cpap")  # Between breaths too.
        return Cause(present, delay_s, possible)

    def _obstruction(self) -> Cause:
        now = self.now
        shut = now.part_is(("expiratory_valve",), "stuck_shut")
        hidden = now.opened | now.suction | now.leaking | now.breath_sensor_wrong
        hidden |= now.changed(
            "bench.ventilator.peep_cmh2o"
        )  # That breath may not raise the pressure.
        # With no timed breath, a blockage shows only when the patient cannot breathe out.
        no_way_out = (shut | now.part_is(("expiratory_limb",), "blocked")) & now.is_active
        no_way_out &= ~now.recovering(now.part_is(("tube", "inspiratory_limb"), "blocked"))
        present = (now.blocked | shut) & now.mode_is(*TIMED_MODES) | no_way_out
        present &= self._apart_from(hidden, now.valve_stuck & ~shut, now.near_the_limit)
        delay_s = np.maximum(self.limits["obstruction_delay_s"], 2 * now.period_s)
        possible = now.blocked | now.valve_stuck | now.suction | now.breath_sensor_wrong
        possible |= now.near_the_limit  # Such a breath raises the pressure and moves little gas.
        return Cause(present, delay_s, possible)

    def _disconnection(self) -> Cause:
        now, soon_s = self.now, self._seconds("disconnection_delay_s")
        has_peep = now.dial("peep_cmh2o") >= LEAST_PEEP_CMH2O
        present = now.opened & (has_peep | now.mode_is(*TIMED_MODES) & ~now.is_active)
        present &= ~now.lasting(now.coughing, 0, 1.0)
        present &= self._apart_from(
            now.blocked, now.valve_stuck, now.suction, now.breath_sensor_wrong
        )
        delay_s = np.where(
            has_peep, soon_s, np.maximum(soon_s, now.period_s + now.dial("ti_s") + 1)
        )
        possible = now.out_of_service | now.breath_sensor_wrong | now.large_leak
        possible |= (now.leaking | now.coughing) & ~has_peep | now.leak_takes_the_breath
        return Cause(present, delay_s, possible)

    def _apnoea(self) -> Cause:
        now = self.now
        spontaneous = now.mode_is(*SPONTANEOUS_MODES) & ~now.standby
        upset = self.faulty | now.leaking
        upset |= now.changed("bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o")
        present = spontaneous & ~now.in_effort & ~now.lasting(now.is_active, 0, 1.0)
        # A leak that is steady, and not very large, must not pass for the patient's efforts.
        unlearnt = now.lasting(now.leak_changed, 3) | now.large_leak
        present &= ~now.recovering(upset & ~now.leaking | self.faulty | unlearnt)
        present &= ~now.lasting(now.changed("bench.ventilator.apnoea_s"), 1)
        # An effort that cannot reach the trigger is no breath to the ventilator.
        heard = now.clear_efforts & ~upset & ~now.weak_effort
        places = np.arange(len(heard))
        quiet_s = (places - np.maximum.accumulate(places * (heard | ~spontaneous))) / now.rate_hz
        possible = spontaneous & ((quiet_s > now.dial("apnoea_s") - 0.5) | now.recovering(upset))
        possible |= now.out_of_phase
        return Cause(present, now.dial("apnoea_s") + self.limits["apnoea_delay_s"], possible)

    def _beyond_a_dial(self, name: str, dial: str, sign: int, band: Floats | float) -> Cause:
        """The breaths' true values against a limit. `sign` is 1 for an upper limit."""
        now, breaths = self.now, self.breaths
        low, high = (each * sign for each in breaths.settings(now.dial(dial)))
        excess = sign * breaths[name] - now.dial(dial)[breaths.end - 1] * sign
        present = breaths.during(excess > band) & ~now.lasting(
            now.changed(f"bench.ventilator.{dial}"), 0, 0.02
        )
        near = breaths.during(sign * breaths[name] - np.minimum(low, high) > -band)
        unsure = now.asynchronous | now.out_of_phase | now.is_active & now.mode_is("cpap")
        unsure |= now.changed("bench.ventilator.mode")
        unsure |= now.leaking & (now.mode_is("vc") | (name != "peep_cmh2o"))
        unsure |= now.changed("bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o")
        # A ventilator judges a breath when the next begins, which a pause or a fault puts off.
        unsure |= breaths.during(breaths.touching(now.pausing | self.faulty))
        # What seems to be one long breath may be several that were too small to see.
        unsure |= breaths.during(breaths["period_s"] > 1.8 * now.slowest_s[breaths.onset])
        present &= self._apart_from(self.faulty, unsure)
        unseen = ~breaths.during(np.ones(len(excess), bool)) & ~now.standby
        possible = near | now.near_the_limit | self.faulty | unsure | unseen | now.starting
        # A limit that nothing could break is switched off.
        possible &= now.lasting(now.dial(dial) > 0, 3) | (sign > 0)
        # The delay counts from the end of the first breath that is beyond the limit.
        delay_s = self.usual_s + now.period_s + 0.5
        return Cause(present, delay_s, possible, ("disconnection", "obstruction"))

    def _volume(self, dial: str, sign: int) -> Cause:
        share = self.limits["volume_percent"] / 100
        noise_ml = 0.3 if self.now.is_neonatal else 5.0
        return self._beyond_a_dial("vte_ml", dial, sign, noise_ml + share * self.breaths["vte_ml"])

    def _volume_low(self) -> Cause:
        return self._volume("alarm_min_vte_ml", -1)

    def _volume_high(self) -> Cause:
        return self._volume("alarm_max_vte_ml", 1)

    def _rate_high(self) -> Cause:
        band = self.limits["rate_percent"] / 100 * self.breaths["rate_per_min"]
        return self._beyond_a_dial("rate_per_min", "alarm_max_rate_per_min", 1, band)

    def _peep_high(self) -> Cause:
        return self._beyond_a_dial(
            "peep_cmh2o", "alarm_max_peep_cmh2o", 1, self.limits["pressure_cmh2o"]
        )

    def _peep_low(self) -> Cause:
        return self._beyond_a_dial(
            "peep_cmh2o", "alarm_min_peep_cmh2o", -1, self.limits["pressure_cmh2o"]
        )

    def _oxygen(self) -> Cause:
        now, delay_s = self.now, self._seconds("oxygen_delay_s")
        unread = now.sensor_is_wrong("oxygen")
        if (delivered := oxygen.delivered_percent(now)) is None:
            return Cause(now.never, delay_s, oxygen.upset(now) | oxygen.settling(now))
        error, most = np.abs(delivered - now.dial("o2_percent")), self.limits["oxygen_points"]
        present = (
            (error > most + 1)
            & ~oxygen.settling(now)
            & self._apart_from(unread, now.out_of_service)
        )
        possible = now.lasting((error > most - 0.7) | unread, seconds=delay_s[0])
        return Cause(present, delay_s, possible)

    def _gas_supply(self) -> Cause:
        now = self.now
        present = now.supply_failed & self.running & (now.dial("o2_percent") > oxygen.AIR_PERCENT)
        return Cause(present, self.usual_s, now.supply_failed)

    def _power(self) -> Cause:
        return Cause(self.now.on_battery & self.running, self.usual_s, self.now.on_battery)

    def _sensor(self) -> Cause:
        now = self.now
        lost = np.logical_or.reduce([now.sensor_is(name, "lost") for name in SENSORS])
        # A cough, a stuck valve, or a limb that leaks or comes off makes sound sensors disagree.
        possible = now.sensor_is_wrong(*SENSORS) | self.faulty
        for limb in ("inspiratory", "expiratory"):
            possible |= now.setting(f"bench.circuit.{limb}_leak_l_min") > 0
        return Cause(lost & self.running, self.usual_s, possible)

    def _other(self) -> Cause:
        """An alarm of no named kind needs some cause, whichever it is."""
        now = self.now
        possible = (
            self.faulty | now.leaking | now.near_the_limit | now.supply_failed | now.on_battery
        )
        return Cause(now.never, self.usual_s * math.inf, possible)

    _volume_restricted = _other
