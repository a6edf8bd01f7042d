"""A whole ventilator controller, for a blower and two valves. Never for use on a patient.

    hil check ventilator --rig direct --controller ventilator.py:Ventilator

It has volume control, pressure control, pressure support, CPAP and standby, for adults and
infants. Start reading at `Ventilator.step`. c/ventilator.c is the same controller in C.
"""

import math
from typing import NamedTuple


class Size(NamedTuple):
    """What differs between an adult's circuit and an infant's."""

    inlet_ml_s: float  # Through the open valve at 10 cmH2O, as in [bench.pneumatics].
    outlet_ml_s: float
    small_ml_s: float  # The least flow that is clearly more than noise.
    shortest_s: float  # Of an expiration, and of a supported inspiration.


ADULT, INFANT = Size(1667.0, 2500.0, 15.0, 0.3), Size(200.0, 333.0, 1.5, 0.15)
BLOWER_CMH2O, BLOWER_ML_S = 100.0, 5000.0

PRESSURE_PER_S = 40.0  # How fast an error in pressure is closed.
FOLLOWED = 0.8  # Supplying all of the patient's flow, a little late, would make a small lung ring.
SMOOTHING_S = 0.02
FILLING_S = 0.7  # The time to reach PEEP, before the first breath.
EDGE_S = 0.05  # The quickest rise or fall of pressure.
LEAST_PEEP_CMH2O = 0.5  # With none at all, a disconnection could not be seen.
LEAST_BACKUP_CMH2O = 5.0
TRIGGER_OFF_CMH2O = 20.0  # No patient reaches a pressure trigger that is set beyond this.
DISCONNECTED_S, SILENCE_S = 1.8, 110.0

PRIORITIES = {
    "pressure_high": 3, "obstruction": 3, "disconnection": 3, "apnoea": 3,
    "volume_low": 2, "volume_high": 2, "rate_high": 2, "peep_high": 2, "peep_low": 2,
    "oxygen": 2, "gas_supply": 2, "sensor": 2, "power": 1,
}  # fmt: skip


class Sensors:
    """Pressure and flow that stay right when any one sensor fails.

    Pressure is the middle of three readings. Flow is also known three ways: at the airway, from the
    sensors in the two limbs, and from the valves' commands. Any two can outvote the third.
    """

    def __init__(self):
        self.paw_cmh2o = self.flow_ml_s = 0.0
        self.smooth_ml_s = self.tubing_ml_s = 0.0  # The flow, and what the tubing takes up.
        self.limbs_gap_ml_s = self.valves_gap_ml_s = 0.0  # How far each is above the airway's.
        self.valves_ml_s = self.commanded_ml_s = self.limbs_ml_s = self.airway_ml_s = 0.0
        self.pressures = (0.0, 0.0, 0.0)
        self.lost = self.airway_is_wrong = False
        self.doubtful_breaths = 0
        self.begin_breath()

    @property
    def failed(self):
        """One doubtful breath is not enough, since a leak or a blockage may just have begun."""
        return self.lost or self.doubtful_breaths >= 2

    def begin_breath(self):
        self.pressure_fault_s = self.frozen_s = self.airway_ml = 0.0
        self.airway_over_ml = self.airway_under_ml = self.limbs_error_ml = 0.0

    def read(self, now, commanded_ml_s, small_ml_s):
        before_cmh2o = self.paw_cmh2o
        self.read_pressure(now)
        tubing_ml_s = now.set_tubing_ml_cmh2o * (self.paw_cmh2o - before_cmh2o) / now.period_s
        self.read_flow(now, tubing_ml_s, small_ml_s)
        # A command takes about two steps to show in the readings.
        self.valves_ml_s += 0.6 * (self.commanded_ml_s - self.valves_ml_s)
        self.commanded_ml_s = commanded_ml_s

    def read_pressure(self, now):
        readings = (now.paw_cmh2o, now.inspiratory_cmh2o, now.expiratory_cmh2o)
        self.lost = math.isnan(sum(readings))
        if self.lost:
            known = [each for each in readings if not math.isnan(each)] or [0.0]
            readings = (known[0], known[0], known[-1])
        lowest, middle, highest = sorted(readings)
        if highest - lowest > 2.5:
            self.pressure_fault_s += now.period_s
        (a, b, c), (last_a, last_b, last_c) = readings, self.pressures
        if (a == last_a or b == last_b or c == last_c) and readings != self.pressures:
            self.frozen_s += now.period_s
        self.paw_cmh2o, self.pressures = middle, readings

    def read_flow(self, now, tubing_ml_s, small_ml_s):
        dt_s, airway = now.period_s, now.airway_flow_ml_s
        limbs = now.inspiratory_flow_ml_s - now.expiratory_flow_ml_s
        if math.isnan(limbs + airway):
            self.lost = True
            limbs = self.valves_ml_s if math.isnan(limbs) else limbs
            airway = limbs - tubing_ml_s if math.isnan(airway) else airway
        # The tubing's flow is a mean over the step, so the others are made means too.
        by_airway = (airway + self.airway_ml_s) / 2
        by_limbs = (limbs + self.limbs_ml_s) / 2 - tubing_ml_s
        by_valves = self.valves_ml_s - tubing_ml_s
        self.airway_ml_s, self.limbs_ml_s = airway, limbs
        share = dt_s / (SMOOTHING_S + dt_s)
        self.limbs_gap_ml_s += share * (by_limbs - by_airway - self.limbs_gap_ml_s)
        self.valves_gap_ml_s += share * (by_valves - by_airway - self.valves_gap_ml_s)
        limbs_gap, valves_gap = self.limbs_gap_ml_s, self.valves_gap_ml_s
        flow = by_limbs if self.airway_is_wrong else airway
        if limbs_gap > small_ml_s and valves_gap > limbs_gap / 2:
            flow = by_limbs
            self.airway_under_ml += limbs_gap * dt_s
        elif limbs_gap < -small_ml_s and valves_gap < limbs_gap / 2:
            flow = by_limbs
            self.airway_over_ml -= limbs_gap * dt_s
        elif abs(limbs_gap) > small_ml_s:
            self.limbs_error_ml += abs(limbs_gap) * dt_s
        self.airway_ml += airway * dt_s
        self.flow_ml_s = flow
        self.smooth_ml_s += share * (flow - self.smooth_ml_s)
        self.tubing_ml_s += share * (tubing_ml_s - self.tubing_ml_s)

    def review(self, breath_s, allowed_ml):
        """Judge the sensors by a whole breath."""
        # A limb that leaks also makes the airway read low, but never makes gas come out of nowhere.
        reads_low = min(self.airway_under_ml, -self.airway_ml) > allowed_ml
        self.airway_is_wrong = reads_low or self.airway_over_ml > allowed_ml
        pressure_is_wrong = self.pressure_fault_s > 0.2 or self.frozen_s > 0.5 * breath_s
        doubtful = pressure_is_wrong or self.airway_is_wrong or self.limbs_error_ml > allowed_ml
        self.doubtful_breaths = self.doubtful_breaths + 1 if doubtful else 0


class Leak:
    """Tells a leak from the patient's own flow. A mask may leak more in one phase."""

    def __init__(self):
        self.per_root = 0.0  # In inspiration, the leak is this times the root of the pressure.
        self.at_peep_ml_s = 0.0
        self.last_found = (0.0, 0.0)
        self.most_ml_s = 0.0  # The last breath's lost volume allows no larger leak than this.
        self.passive_ml_s = self.slope_ml_s2 = self.lowest_ml_s = self.rising_s = 0.0

    def follow(self, flow_ml_s):
        """While no trigger is heeded, all the flow is taken to be passive."""
        self.passive_ml_s = self.lowest_ml_s = flow_ml_s
        self.slope_ml_s2 = self.rising_s = 0.0

    def effort_ml_s(self, flow_ml_s, dt_s, size):
        """After its peak, passive flow settles ever more slowly. Only an effort speeds it up."""
        self.rising_s = self.rising_s + dt_s if flow_ml_s > self.lowest_ml_s else 0.0
        self.lowest_ml_s = min(self.lowest_ml_s, flow_ml_s)
        before = self.passive_ml_s
        passive = min(flow_ml_s, max(before, self.most_ml_s))
        if self.rising_s > size.shortest_s:
            passive = min(passive, before + (max(self.slope_ml_s2, 0.0) + size.small_ml_s) * dt_s)
        self.slope_ml_s2 += (passive - before - self.slope_ml_s2 * dt_s) / 0.1
        self.passive_ml_s = passive
        return flow_ml_s - max(passive, 0.0)

    def review(self, breath, expiration_s):
        """Share out the volume that did not come back."""
        lost_ml = breath.volume_ml if breath.volume_ml > 0.1 * breath.delivered_ml else 0.0
        self.most_ml_s = 1.5 * lost_ml / expiration_s
        # One opening is assumed, unless the flow at the end of expiration says otherwise.
        even_ml_s = lost_ml * breath.roots_out / (breath.roots_in + breath.roots_out) / expiration_s
        settled_ml_s = self.passive_ml_s + max(self.slope_ml_s2, 0.0) * 1.0
        at_peep = min(max(even_ml_s, self.passive_ml_s), settled_ml_s, lost_ml / expiration_s)
        at_peep = max(at_peep, 0.0)
        found = ((lost_ml - at_peep * expiration_s) / breath.roots_in, at_peep)
        # One breath can stay in the lung, as when PEEP is raised, so two must agree.
        self.per_root, self.at_peep_ml_s = map(min, found, self.last_found)
        self.last_found = found


class Breath:
    """One breath, with the dials as they were at its start."""

    def __init__(self, now, triggered, start_cmh2o):
        self.dials, self.start_cmh2o = now, start_cmh2o
        self.spontaneous = now.set_mode in ("psv", "cpap")
        self.supported = self.spontaneous and triggered
        self.peep_cmh2o = max(now.set_peep_cmh2o, LEAST_PEEP_CMH2O)
        self.above_cmh2o = now.set_peep_cmh2o + now.set_above_peep_cmh2o - self.peep_cmh2o
        self.period_s, self.ti_s = 60 / now.set_rate_per_min, now.set_ti_s
        self.pause_s = now.set_pause_s if now.set_mode == "vc" else 0.0
        if self.supported:
            self.ti_s = now.set_max_ti_s
            self.above_cmh2o = 0.0 if now.set_mode == "cpap" else max(self.above_cmh2o, 0.0)
        elif self.spontaneous:  # A backup breath.
            self.ti_s = min(self.ti_s, 2 / 3 * self.period_s)
            self.above_cmh2o = max(self.above_cmh2o, LEAST_BACKUP_CMH2O)
        self.rise_s = max(min(now.set_rise_s, 0.7 * self.ti_s), EDGE_S)

        self.inspiring = True
        self.time_s = self.inspiration_s = 0.0
        self.volume_ml = self.delivered_ml = self.least_ml = 0.0  # With any leak.
        self.lung_ml = self.inspired_ml = self.peak_ml_s = 0.0  # Without it.
        self.peak_cmh2o = self.top_cmh2o = self.end_cmh2o = start_cmh2o
        self.roots_in = self.roots_out = 1e-9  # The root of the pressure, summed over each phase.
        self.too_high = self.blocked = self.venting = self.was_open = False


class Alarms:
    """Which alarms are active, their priority, and whether they can be heard."""

    def __init__(self):
        self.active = dict.fromkeys(PRIORITIES, False)
        self.silenced, self.silence_s = set(), 0.0
        self.o2_percent, self.least_percent, self.most_percent = None, 21.0, 100.0

    def watch_supplies(self, now, dt_s):
        """Gives whether the oxygen sensor has failed."""
        self.active["power"] = not now.mains
        self.active["gas_supply"] = not 3.7 <= now.oxygen_supply_bar <= 5.2
        # After a change, the oxygen may lie in a band that closes on the new setting.
        wanted, closing = now.set_o2_percent, dt_s / 17.0
        self.least_percent = min(
            wanted, self.least_percent + closing * (wanted - self.least_percent)
        )
        self.most_percent = max(wanted, self.most_percent + closing * (wanted - self.most_percent))
        if math.isnan(now.fio2_percent):
            self.active["oxygen"] = False
            return True
        if self.o2_percent is None:
            self.o2_percent = self.least_percent = self.most_percent = now.fio2_percent
        self.o2_percent += (now.fio2_percent - self.o2_percent) * dt_s / (0.5 + dt_s)
        error = max(self.least_percent - self.o2_percent, self.o2_percent - self.most_percent)
        self.active["oxygen"] = error > (2.5 if self.active["oxygen"] else 3.0)
        return not 18.0 < self.o2_percent < 103.0

    def outputs(self, now, dt_s):
        sounding = {kind for kind, on in self.active.items() if on}
        self.silence_s -= dt_s
        if now.set_silence:
            self.silenced, self.silence_s = sounding, SILENCE_S
        self.silenced = self.silenced & sounding if self.silence_s > 0 else set()
        priority = max((PRIORITIES[kind] for kind in sounding), default=0)
        if "power" in sounding and now.battery_min <= 10:
            priority = max(priority, 3 if now.battery_min <= 5 else 2)
        outputs = {f"alarm_{kind}": on for kind, on in self.active.items()}
        return outputs | {"priority": priority, "audible": sounding != self.silenced}


class Ventilator:
    """The controller. The bench calls `step` every 5 ms."""

    def __init__(self):
        self.sensors, self.leak, self.alarms = Sensors(), Leak(), Alarms()
        self.breath, self.breaths = None, 0
        self.commanded_ml_s = self.effort_ml_s = self.leak_ml_s = 0.0
        self.quiet_s = self.open_s = self.blocked_s = self.drawing_s = self.deaf_s = (
            self.goal_cmh2o
        ) = 0.0
        self.is_open = False
        self.panel_s = math.inf
        self.outputs = {"blower": 1.0}

    def step(self, now):
        if now.set_mode not in ("vc", "pc", "psv", "cpap"):
            raise ValueError(f"this example has no mode {now.set_mode}")
        self.size = INFANT if now.set_neonatal else ADULT
        self.sensors.read(now, self.commanded_ml_s, self.size.small_ml_s)
        if now.set_standby:
            self.stand_by()
        else:
            self.breath = self.breath or self.filling(now)
            self.measure(now)
            self.watch_circuit(now)
            if self.breath.inspiring:
                self.cycle(now)
            else:
                self.trigger(now)
            self.set_valves(self.wanted_ml_s(now))
        self.panel_s += now.period_s
        if self.panel_s > 0.04:
            self.update_panel(now, min(self.panel_s, 1.0))
            self.panel_s = 0.0
        return self.outputs.copy()

    def stand_by(self):
        self.breath, self.breaths, self.leak = None, 0, Leak()
        self.quiet_s = self.open_s = self.blocked_s = 0.0
        self.alarms.active = dict.fromkeys(PRIORITIES, False)
        self.set_valves(-math.inf)

    def filling(self, now):
        """Ventilation starts as an expiration that brings the circuit up to PEEP."""
        breath = Breath(now, False, self.sensors.paw_cmh2o)
        breath.inspiring, breath.period_s, self.deaf_s = False, FILLING_S, FILLING_S
        return breath

    def measure(self, now):
        breath, dt_s = self.breath, now.period_s
        paw_cmh2o, flow_ml_s = self.sensors.paw_cmh2o, self.sensors.flow_ml_s
        breath.time_s += dt_s
        breath.volume_ml += flow_ml_s * dt_s
        root = math.sqrt(paw_cmh2o) if paw_cmh2o > 0 else 0.0
        self.leak_ml_s = self.leak.per_root * root if breath.inspiring else self.leak.at_peep_ml_s
        breath.lung_ml += (flow_ml_s - self.leak_ml_s) * dt_s
        if breath.inspiring:
            breath.roots_in += root * dt_s
            breath.peak_ml_s = max(breath.peak_ml_s, self.sensors.smooth_ml_s - self.leak_ml_s)
            breath.delivered_ml = max(breath.delivered_ml, breath.volume_ml)
            breath.least_ml = min(breath.least_ml, breath.volume_ml)
        else:
            breath.roots_out += root * dt_s
            # PEEP is the pressure before the effort that ends the breath.
            self.drawing_s = self.drawing_s + dt_s if self.effort_ml_s > self.size.small_ml_s else 0
            if not self.drawing_s:
                breath.end_cmh2o += (paw_cmh2o - breath.end_cmh2o) * dt_s / (SMOOTHING_S + dt_s)
        if breath.time_s < breath.inspiration_s + self.size.shortest_s or breath.inspiring:
            breath.inspired_ml = max(breath.inspired_ml, breath.lung_ml)
        if paw_cmh2o > breath.peak_cmh2o:
            breath.peak_cmh2o = paw_cmh2o

    def watch_circuit(self, now):
        """Looks for high pressure, an open circuit and a blocked limb."""
        breath, sensors, active = self.breath, self.sensors, self.alarms.active
        paw_cmh2o, small_ml_s = sensors.paw_cmh2o, self.size.small_ml_s
        if paw_cmh2o > now.set_max_pressure_cmh2o:
            breath.too_high = active["pressure_high"] = True

        # Open: gas goes in, and meets hardly any pressure.
        open_cmh2o = min(1.0, 0.25 * breath.peep_cmh2o) + max(sensors.flow_ml_s, 0.0) / 1000
        if paw_cmh2o > open_cmh2o or paw_cmh2o < -2:
            self.open_s = 0.0
        elif self.commanded_ml_s > small_ml_s / 2:
            self.open_s += now.period_s
        active["disconnection"] = self.open_s > DISCONNECTED_S
        # With little PEEP a patient who breathes in looks the same, so it takes longer to tell.
        self.is_open = active["disconnection"] or (self.open_s > 0.3 and self.goal_cmh2o > 3)
        breath.was_open |= self.is_open

        # Blocked: gas gathers in the inspiratory limb, or does not pass an open valve.
        gathering = sensors.limbs_gap_ml_s / small_ml_s
        passed_ml_s, commanded_ml_s = sensors.smooth_ml_s + sensors.tubing_ml_s, self.commanded_ml_s
        has_power = now.mains or now.battery_min > 0
        if now.inspiratory_cmh2o > paw_cmh2o + 8 and gathering > 1:
            self.blocked_s += now.period_s * (8 if gathering > 3 else 1)
        elif (
            has_power
            and abs(commanded_ml_s) > 5 * small_ml_s
            and passed_ml_s / commanded_ml_s < 0.15
        ):
            self.blocked_s += now.period_s
        else:
            self.blocked_s = 0.0
        if self.blocked_s > 0.15:
            breath.blocked = breath.venting = active["obstruction"] = True

    def cycle(self, now):
        """Ends the inspiration when it is due."""
        breath, dials = self.breath, self.breath.dials
        over = breath.time_s > breath.ti_s + breath.pause_s - now.period_s / 2
        if breath.supported and breath.time_s > 0.7 * self.size.shortest_s:
            share = dials.set_cycle_fraction if dials.set_mode == "psv" else 0.0
            over |= self.sensors.smooth_ml_s - self.leak_ml_s < share * breath.peak_ml_s
        if not (over or breath.too_high or breath.venting):
            return
        breath.inspiring, breath.inspiration_s = False, breath.time_s
        breath.top_cmh2o, self.deaf_s = self.sensors.paw_cmh2o, self.size.shortest_s
        self.alarms.active["pressure_high"] = breath.too_high
        # With the tube blocked the pressure rises, but the tubing takes all the gas.
        rise_cmh2o, moved_ml = (
            breath.top_cmh2o - breath.start_cmh2o,
            breath.delivered_ml - breath.least_ml,
        )
        if rise_cmh2o > 2 and moved_ml < 0.1 * now.set_tubing_ml_cmh2o * rise_cmh2o:
            breath.blocked = self.alarms.active["obstruction"] = True

    def trigger(self, now):
        """Starts the next breath when the patient asks for it, or when it is due."""
        breath, sensors, size = self.breath, self.sensors, self.size
        triggered = False
        self.deaf_s -= now.period_s
        # A draw that goes on and on without triggering a breath is a leak.
        if self.is_open or breath.venting or self.drawing_s > 0.7:
            self.deaf_s = size.shortest_s
        if self.deaf_s > 0:
            self.leak.follow(sensors.smooth_ml_s)
            self.effort_ml_s = 0.0
        else:
            self.effort_ml_s = self.leak.effort_ml_s(sensors.smooth_ml_s, now.period_s, size)
            least_ml_s = (
                1.5 * size.small_ml_s if now.set_mode == "cpap" else now.set_trigger_flow_ml_s
            )
            pulled = sensors.paw_cmh2o < breath.peep_cmh2o - now.set_trigger_cmh2o
            triggered = pulled or 0 < least_ml_s < self.effort_ml_s

        spontaneous = now.set_mode in ("psv", "cpap")
        if triggered or not spontaneous:
            self.quiet_s = 0.0
        apnoea = self.alarms.active["apnoea"] = self.quiet_s >= now.set_apnoea_s
        timed = not spontaneous or apnoea or self.alarms.active["obstruction"]
        # However long the inspiration was, there must be time to breathe out.
        least_s = min(breath.inspiration_s, breath.period_s - breath.ti_s - breath.pause_s)
        due_s = max(breath.period_s, breath.inspiration_s + least_s)
        if triggered or (timed and breath.time_s > due_s - now.period_s / 2):
            if self.breaths:
                self.review(now)
            self.breath, self.breaths = Breath(now, triggered, sensors.paw_cmh2o), self.breaths + 1
            sensors.begin_breath()

    def review(self, now):
        """Shows the breath that has ended, and holds it against the alarm limits."""
        breath, active = self.breath, self.alarms.active
        most_ml = breath.delivered_ml - min(breath.volume_ml, 0.0)  # A leak may just have ended.
        expired_ml = max(min(breath.inspired_ml - breath.lung_ml, most_ml), 0.0)
        was_whole = not (breath.was_open or active["obstruction"])
        rate_per_min = 60 / breath.time_s
        active["obstruction"] = breath.blocked
        active["volume_low"] = expired_ml < now.set_alarm_min_vte_ml
        active["volume_high"] = expired_ml > now.set_alarm_max_vte_ml
        active["rate_high"] = rate_per_min > now.set_alarm_max_rate_per_min
        active["peep_low"] = max(breath.end_cmh2o, 0.0) < now.set_alarm_min_peep_cmh2o
        active["peep_high"] = breath.end_cmh2o > now.set_alarm_max_peep_cmh2o
        self.outputs |= {
            "shown_vte_ml": expired_ml,
            "shown_vti_ml": breath.inspired_ml,
            "shown_pip_cmh2o": breath.peak_cmh2o,
            "shown_peep_cmh2o": breath.end_cmh2o,
            "shown_rate_per_min": rate_per_min,
            "shown_ti_s": breath.inspiration_s,
        }
        if was_whole:
            self.leak.review(breath, breath.time_s - breath.inspiration_s)
            self.sensors.review(breath.time_s, 0.2 * (breath.delivered_ml + self.size.small_ml_s))

    def wanted_ml_s(self, now):
        """The net flow into the circuit."""
        breath, size = self.breath, self.size
        if breath.inspiring and breath.dials.set_mode == "vc":
            return min(
                self.volume_flow_ml_s(now), self.to_reach(now.set_max_pressure_cmh2o + 3, now)
            )
        if breath.inspiring:
            goal_cmh2o = min(breath.peep_cmh2o + breath.above_cmh2o, now.set_max_pressure_cmh2o + 3)
            start_cmh2o, share = breath.start_cmh2o, breath.time_s / breath.rise_s
        else:
            goal_cmh2o, start_cmh2o = breath.peep_cmh2o, breath.top_cmh2o
            share = (breath.time_s - breath.inspiration_s) / (EDGE_S if self.breaths else 0.2)
        flow_ml_s = self.to_reach(start_cmh2o + min(share, 1.0) * (goal_cmh2o - start_cmh2o), now)
        self.goal_cmh2o = goal_cmh2o
        if self.is_open:
            return min(flow_ml_s, 20 * size.small_ml_s)  # It must not surge when it is reconnected.
        if (
            self.deaf_s <= 0
            and not breath.inspiring
            and now.set_mode != "cpap"
            and now.set_trigger_cmh2o < TRIGGER_OFF_CMH2O
        ):
            # Only a small flow is offered beyond the leak, so that an effort lowers the pressure.
            offered_ml_s = 2 * max(now.set_trigger_flow_ml_s, size.small_ml_s)
            return min(flow_ml_s, max(self.leak.passive_ml_s, 0.0) + offered_ml_s)
        return flow_ml_s

    def to_reach(self, target_cmh2o, now):
        """The flow that the patient takes, and enough more to bring the tubing to a pressure."""
        error_cmh2o = target_cmh2o - self.sensors.paw_cmh2o
        followed_ml_s = self.leak_ml_s + FOLLOWED * (self.sensors.flow_ml_s - self.leak_ml_s)
        return followed_ml_s + PRESSURE_PER_S * now.set_tubing_ml_cmh2o * error_cmh2o

    def volume_flow_ml_s(self, now):
        """What remains of the volume over what remains of the time, and the tubing's share."""
        breath = self.breath
        vt_ml, left_s = breath.dials.set_vt_ml, breath.ti_s - breath.time_s
        remaining_ml = vt_ml - (breath.volume_ml - breath.least_ml)
        if left_s < now.period_s / 2:  # In the pause, the tubing must not empty into the lung.
            return min(0.5 * self.sensors.tubing_ml_s + 10 * remaining_ml, 0.0)
        tubing_ml = now.set_tubing_ml_cmh2o * (self.sensors.paw_cmh2o - breath.start_cmh2o)
        flow_ml_s = remaining_ml / (left_s + 0.02) + tubing_ml / (
            breath.time_s + 0.15 * breath.ti_s
        )
        return min(max(flow_ml_s, 0.0), 4 * vt_ml / breath.ti_s)

    def set_valves(self, flow_ml_s):
        """The flow through a valve goes with its opening and the root of the pressure across it."""
        paw_cmh2o, inlet, outlet = self.sensors.paw_cmh2o, 0.0, 0.0
        venting = self.breath is not None and self.breath.venting
        if flow_ml_s > 0 and not venting:
            flow_ml_s = min(flow_ml_s, 0.65 * BLOWER_ML_S)
            head_cmh2o = BLOWER_CMH2O * (1 - (flow_ml_s / BLOWER_ML_S) ** 2)
            most_ml_s = self.size.inlet_ml_s * math.sqrt(max(head_cmh2o - paw_cmh2o, 0.1) / 10)
            inlet = min(flow_ml_s / most_ml_s, 1.0)
            self.commanded_ml_s = inlet * most_ml_s
        else:
            most_ml_s = self.size.outlet_ml_s * math.sqrt(max(paw_cmh2o, 0.01) / 10)
            outlet = min(max(-flow_ml_s / most_ml_s, 0.0), 1.0)
            self.commanded_ml_s = -outlet * most_ml_s
        outputs = self.outputs
        outputs["inspiratory_valve"], outputs["expiratory_valve"] = inlet, outlet
        outputs["safety_valve"] = self.release(outlet) if venting else 0.0

    def release(self, outlet):
        """The safety valve does the expiratory valve's work, or empties a limb that is blocked."""
        return 1.0 if self.sensors.pressures[1] > self.sensors.paw_cmh2o + 3 else outlet

    def update_panel(self, now, dt_s):
        """The slow work: oxygen, supplies, the apnoea clock and the alarms' sound."""
        if self.breath and not (self.is_open or self.alarms.active["obstruction"]):
            self.quiet_s += dt_s
        oxygen_sensor_failed = self.alarms.watch_supplies(now, dt_s)
        self.alarms.active["sensor"] = oxygen_sensor_failed or self.sensors.failed
        shown_percent = None if oxygen_sensor_failed else round(self.alarms.o2_percent)
        self.outputs |= {"o2_percent": now.set_o2_percent, "shown_o2_percent": shown_percent}
        self.outputs |= self.alarms.outputs(now, dt_s)
