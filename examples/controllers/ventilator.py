"""A whole ventilator controller, for a blower and two valves. Never for use on a patient.

    hil check ventilator --rig direct --controller ventilator.py:Ventilator

It has volume control, pressure control, pressure support, CPAP and standby, for adults and
infants. Start reading at `Ventilator.step`. The folder `c` holds the same controller in C.
"""

import math
from typing import NamedTuple


class Size(NamedTuple):
    """What differs between an adult's circuit and an infant's."""

    inlet_ml_s: float  # Through the open valve at 10 cmH2O, as in [bench.pneumatics].
    outlet_ml_s: float
    small_ml_s: float  # The least flow that is clearly more than noise.
    refractory_s: float  # No trigger is heeded this early in expiration.


ADULT, INFANT = Size(1667.0, 2500.0, 15.0, 0.3), Size(200.0, 333.0, 1.5, 0.15)
BLOWER_CMH2O, BLOWER_ML_S = 100.0, 5000.0

PRESSURE_PER_S = 40.0  # How fast an error in pressure is closed.
FOLLOWED = 0.8  # Supplying all of the patient's flow, a little late, would make a small lung ring.
SMOOTHING_S = 0.02
FILLING_S = 0.7  # The time to reach PEEP, before the first breath.
EDGE_S = 0.05  # The quickest rise or fall of pressure.
RUN_ON_S = 0.03  # Flow goes on for about this long after the valve has shut.
LONGEST_DRAW_S = 0.7  # A draw that lasts longer without triggering a breath is a leak.
LONGEST_RELEASE_S = 1.0  # With a blockage, a breath waits this long for pressure to be released.
LEAST_PEEP_CMH2O = 0.5  # With none at all, a disconnection could not be seen.
ROOM_AIR_CMH2O = -8.0  # Below about this, the patient draws air from the room, past the sensors.
LEAST_BACKUP_CMH2O = 3.0
PAST_THE_LIMIT_CMH2O = 3.0  # Pressure is never steered further than this beyond its upper limit.
TRIGGER_OFF_CMH2O = 20.0  # No patient reaches a pressure trigger that is set beyond this.
DISCONNECTED_S, BLOCKED_S, SILENCE_S, PANEL_S = 1.8, 0.15, 110.0, 0.042
OXYGEN_SETTLING_S = 17.0

SPONTANEOUS_MODES = ("psv", "cpap")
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
        self.lost = self.no_pressure = self.airway_is_wrong = False
        self.doubtful_breaths = 0
        self.begin_breath()

    @property
    def failed(self):
        """One doubtful breath is not enough, since a leak or a blockage may just have begun."""
        return self.lost or self.doubtful_breaths >= 2

    def begin_breath(self):
        self.apart_s = self.frozen_s = 0.0
        self.airway_ml = self.airway_over_ml = self.airway_under_ml = self.limbs_error_ml = 0.0

    def read(self, now, commanded_ml_s, size):
        before_cmh2o = self.paw_cmh2o
        self.read_pressure(now)
        tubing_ml_s = now.set_tubing_ml_cmh2o * (self.paw_cmh2o - before_cmh2o) / now.period_s
        self.read_flow(now, tubing_ml_s, size.small_ml_s)
        # A command takes about two steps to show in the readings.
        self.valves_ml_s += 0.6 * (self.commanded_ml_s - self.valves_ml_s)
        self.commanded_ml_s = commanded_ml_s

    def read_pressure(self, now):
        readings = (now.paw_cmh2o, now.inspiratory_cmh2o, now.expiratory_cmh2o)
        self.lost = self.no_pressure = math.isnan(sum(readings))
        if self.lost:
            known = [each for each in readings if not math.isnan(each)]
            self.no_pressure = not known
            readings = (known[0], known[0], known[-1]) if known else (0.0, 0.0, 0.0)
        lowest, middle, highest = sorted(readings)
        if highest - lowest > 2.5:
            self.apart_s += now.period_s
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

        flow, gap = by_limbs if self.airway_is_wrong else airway, self.limbs_gap_ml_s
        if abs(gap) > small_ml_s:
            # The valves side with the limbs. With no pressure, they say nothing about gas leaving.
            if self.valves_gap_ml_s / gap > 0.5 and (gap > 0 or self.paw_cmh2o > 1):
                flow = by_limbs
                self.airway_under_ml += max(gap, 0.0) * dt_s
                self.airway_over_ml += max(-gap, 0.0) * dt_s
            else:
                self.limbs_error_ml += abs(gap) * dt_s
        self.airway_ml += airway * dt_s
        self.flow_ml_s = flow
        self.smooth_ml_s += share * (flow - self.smooth_ml_s)
        self.tubing_ml_s += share * (tubing_ml_s - self.tubing_ml_s)

    def review(self, breath, size):
        """Judge the sensors by a whole breath."""
        allowed_ml = 0.2 * (breath.delivered_ml + size.small_ml_s)
        # A limb that leaks also makes the airway read low, but gas never comes out of nowhere.
        reads_low = min(self.airway_under_ml, -self.airway_ml) > allowed_ml
        self.airway_is_wrong = reads_low or self.airway_over_ml > allowed_ml
        flow_is_wrong = self.airway_is_wrong or self.limbs_error_ml > allowed_ml
        pressure_is_wrong = self.apart_s > 0.2 or self.frozen_s > 0.5 * breath.time_s
        doubtful = flow_is_wrong or pressure_is_wrong
        self.doubtful_breaths = self.doubtful_breaths + 1 if doubtful else 0


class Leak:
    """Tells a leak from the patient's own flow. A mask may leak more in one phase."""

    def __init__(self):
        self.per_root = 0.0  # In inspiration, the leak is this times the root of the pressure.
        self.at_peep_ml_s = 0.0
        self.last_found = (0.0, 0.0)
        self.most_ml_s = 0.0  # The last breath's lost volume allows no larger leak than this.
        self.bias_ml_s = 0.0  # It is offered while a pressure trigger is awaited.
        self.passive_ml_s = self.slope_ml_s2 = self.rising_s = 0.0

    def follow(self, flow_ml_s):
        """While no trigger is heeded, all the flow is taken to be passive."""
        self.passive_ml_s = flow_ml_s
        self.slope_ml_s2 = self.rising_s = 0.0

    def effort_ml_s(self, flow_ml_s, dt_s, size):
        """After its peak, passive flow settles ever more slowly. Only an effort speeds it up."""
        is_falling = self.slope_ml_s2 < -10 * size.small_ml_s  # It has a peak still to come.
        self.rising_s = 0.0 if is_falling else self.rising_s + dt_s
        before = self.passive_ml_s
        passive = min(flow_ml_s, max(before, self.most_ml_s))
        if self.rising_s > size.refractory_s:
            passive = min(passive, before + (max(self.slope_ml_s2, 0.0) + size.small_ml_s) * dt_s)
        self.slope_ml_s2 += (passive - before - self.slope_ml_s2 * dt_s) / 0.1
        self.passive_ml_s = passive
        is_still = max(abs(passive), abs(self.slope_ml_s2)) < size.small_ml_s
        if is_still and self.rising_s > size.refractory_s:  # The leak has ended.
            self.at_peep_ml_s = self.bias_ml_s = 0.0
        return flow_ml_s - max(passive, 0.0)

    def limit_to_loss(self, breath):
        """A leak that has ended would hide efforts, and only a breath measures it afresh."""
        lost_ml_s = max(breath.volume_ml, 0.0) / (breath.time_s - breath.inspiration_s)
        self.at_peep_ml_s = min(self.at_peep_ml_s, lost_ml_s)
        self.bias_ml_s = min(self.bias_ml_s, lost_ml_s / 2)

    def review(self, breath, size):
        """Share out the volume that did not come back between the two phases."""
        lost_ml = breath.volume_ml if breath.volume_ml > 0.1 * breath.delivered_ml else 0.0
        expiration_s = breath.time_s - breath.inspiration_s
        all_in_expiration = lost_ml / expiration_s
        self.most_ml_s, self.bias_ml_s = 1.5 * all_in_expiration, 0.5 * all_in_expiration
        # One opening is assumed, unless the flow at the end of expiration says otherwise.
        even = all_in_expiration * breath.roots_out / (breath.roots_in + breath.roots_out)
        a_second_later = self.passive_ml_s + max(self.slope_ml_s2, 0.0)
        at_peep = max(min(max(even, self.passive_ml_s), a_second_later, all_in_expiration), 0.0)
        found = ((lost_ml - at_peep * expiration_s) / breath.roots_in, at_peep)
        # One breath can stay in the lung, as when PEEP is raised, so two must agree. More than the
        # largest is an open circuit, and making up for that would cause a surge when it closes.
        largest = (20 * size.small_ml_s, 60 * size.small_ml_s)
        self.per_root, self.at_peep_ml_s = map(min, found, self.last_found, largest)
        self.last_found = found


class Breath:
    """One breath. It keeps the dials as they were at its start, and measures itself."""

    def __init__(self, now, triggered, start_cmh2o):
        self.mode, self.vt_ml, self.start_cmh2o = now.set_mode, now.set_vt_ml, start_cmh2o
        self.supported = triggered and self.mode in SPONTANEOUS_MODES
        self.peep_cmh2o = max(now.set_peep_cmh2o, LEAST_PEEP_CMH2O)
        self.period_s, self.ti_s = 60 / now.set_rate_per_min, now.set_ti_s
        self.pause_s = now.set_pause_s if self.mode == "vc" else 0.0
        above_cmh2o, self.cycle_fraction = now.set_above_peep_cmh2o, now.set_cycle_fraction
        if self.supported:
            self.ti_s = now.set_max_ti_s
            if self.mode == "cpap":
                above_cmh2o = self.cycle_fraction = 0.0
        elif self.mode in SPONTANEOUS_MODES:  # A backup breath.
            self.ti_s = min(self.ti_s, 2 / 3 * self.period_s)
            above_cmh2o = max(above_cmh2o, LEAST_BACKUP_CMH2O)
        self.level_cmh2o = max(now.set_peep_cmh2o + above_cmh2o, self.peep_cmh2o)
        self.rise_s = max(min(now.set_rise_s, 0.7 * self.ti_s), EDGE_S)
        self.fall_s = EDGE_S
        # Between breaths the limb and the airway are at one pressure, but for a sensor's offset.
        self.limb_offset_cmh2o = min(max(0.0, now.inspiratory_cmh2o - start_cmh2o), 12.0)

        self.inspiring = True
        self.time_s = self.inspiration_s = 0.0
        self.volume_ml = self.delivered_ml = self.least_ml = 0.0  # With any leak.
        self.lung_ml = self.inspired_ml = self.peak_ml_s = self.leak_ml_s = 0.0  # Without it.
        self.peak_cmh2o = self.top_cmh2o = self.end_cmh2o = start_cmh2o
        self.roots_in = self.roots_out = 1e-9  # The root of the pressure, summed over each phase.
        self.too_high = self.blocked = self.venting = self.was_open = False

    def measure(self, sensors, leak, dt_s, size):
        paw_cmh2o, flow_ml_s = sensors.paw_cmh2o, sensors.flow_ml_s
        root = math.sqrt(paw_cmh2o) if paw_cmh2o > 0 else 0.0
        self.leak_ml_s = leak.per_root * root if self.inspiring else leak.at_peep_ml_s
        self.time_s += dt_s
        self.volume_ml += flow_ml_s * dt_s
        self.lung_ml += (flow_ml_s - self.leak_ml_s) * dt_s
        if self.inspiring:
            self.roots_in += root * dt_s
            self.peak_ml_s = max(self.peak_ml_s, sensors.smooth_ml_s - self.leak_ml_s)
            self.least_ml = min(self.least_ml, self.volume_ml)
        else:
            self.roots_out += root * dt_s
        if self.inspiring or self.time_s < self.inspiration_s + size.refractory_s:
            self.inspired_ml = max(self.inspired_ml, self.lung_ml)
            self.delivered_ml = max(self.delivered_ml, self.volume_ml)
        if paw_cmh2o > self.peak_cmh2o:
            self.peak_cmh2o = paw_cmh2o

    @property
    def expired_ml(self):
        most_ml = self.delivered_ml - min(self.volume_ml, 0.0)  # A leak may just have ended.
        return max(min(self.inspired_ml - self.lung_ml, most_ml), 0.0)

    @property
    def next_due_s(self):
        """However long the inspiration was, there must be time to breathe out."""
        least_s = min(self.inspiration_s, self.period_s - self.ti_s - self.pause_s)
        return max(self.period_s, self.inspiration_s + least_s)


class Alarms:
    """Which alarms are active, their priority, and whether they can be heard."""

    def __init__(self):
        self.active = dict.fromkeys(PRIORITIES, False)
        self.silenced, self.silence_s, self.was_blocked = set(), 0.0, False
        self.o2_percent, self.least_percent, self.most_percent = None, 21.0, 100.0

    def review(self, breath, now):
        """Hold a whole breath against the alarm limits."""
        self.active |= {
            "obstruction": breath.blocked or self.was_blocked,
            "volume_low": breath.expired_ml < now.set_alarm_min_vte_ml,
            "volume_high": breath.expired_ml > now.set_alarm_max_vte_ml,
            "rate_high": 60 / breath.time_s > now.set_alarm_max_rate_per_min,
            "peep_low": max(breath.end_cmh2o, 0.0) < now.set_alarm_min_peep_cmh2o,
            "peep_high": breath.end_cmh2o > now.set_alarm_max_peep_cmh2o,
        }
        self.was_blocked = breath.blocked  # One free breath does not show that a blockage has gone.

    def watch_oxygen(self, now, dt_s):
        """Gives the oxygen to show, or None if its sensor has failed."""
        if math.isnan(now.fio2_percent):
            self.active["oxygen"] = False
            return None
        if self.o2_percent is None:
            self.o2_percent = self.least_percent = self.most_percent = now.fio2_percent
        self.o2_percent += (now.fio2_percent - self.o2_percent) * dt_s / (0.3 + dt_s)
        # After a change, the oxygen may lie in a band that closes on the new setting.
        wanted, kept = now.set_o2_percent, 1 - dt_s / OXYGEN_SETTLING_S
        self.least_percent = wanted - kept * max(wanted - self.least_percent, 0.0)
        self.most_percent = wanted + kept * max(self.most_percent - wanted, 0.0)
        error = max(self.least_percent - self.o2_percent, self.o2_percent - self.most_percent)
        self.active["oxygen"] = error > (2.5 if self.active["oxygen"] else 3.0)
        return round(self.o2_percent) if 18 < self.o2_percent < 103 else None

    def outputs(self, now, dt_s):
        sounding = {kind for kind, on in self.active.items() if on}
        self.silence_s -= dt_s
        if now.set_silence:
            self.silenced, self.silence_s = sounding, SILENCE_S
        # An alarm that begins during the silence ends it.
        self.silenced = sounding if self.silence_s > 0 and sounding <= self.silenced else set()
        priority = max((PRIORITIES[kind] for kind in sounding), default=0)
        if "power" in sounding and now.battery_min <= 10:
            priority = max(priority, 3 if now.battery_min <= 5 else 2)
        outputs = {f"alarm_{kind}": on for kind, on in self.active.items()}
        return outputs | {"priority": priority, "audible": sounding != self.silenced}


class Ventilator:
    """The controller. The bench calls `step` every 5 ms."""

    def __init__(self):
        self.sensors, self.alarms, self.size = Sensors(), Alarms(), ADULT
        self.outputs = {"blower": 1.0}
        self.commanded_ml_s, self.panel_s = 0.0, PANEL_S
        self.stop()

    def stop(self):
        self.breath, self.breaths, self.leak = None, 0, Leak()
        self.quiet_s = self.refractory_s = self.drawing_s = 0.0
        self.open_s = self.blocked_s = self.goal_cmh2o = 0.0
        self.since_high_s = math.inf
        self.is_open, self.volume_trim = False, 1.0
        self.alarms.active, self.alarms.was_blocked = dict.fromkeys(PRIORITIES, False), False

    def step(self, now):
        if now.set_mode not in ("vc", "pc", *SPONTANEOUS_MODES):
            raise ValueError(f"this example has no mode {now.set_mode}")
        self.size = INFANT if now.set_neonatal else ADULT
        self.sensors.read(now, self.commanded_ml_s, self.size)
        if now.set_standby or self.sensors.no_pressure:
            if self.breath:
                self.stop()
            self.set_valves(-math.inf)
            self.outputs["safety_valve"] = 1.0  # The patient can breathe from the room.
        else:
            if not self.breath:
                self.start(now)
            self.breath.measure(self.sensors, self.leak, now.period_s, self.size)
            self.watch_circuit(now)
            if self.breath.inspiring:
                self.cycle(now)
            else:
                self.trigger(now)
            self.set_valves(self.wanted_ml_s(now))
        self.panel_s += now.period_s
        if self.panel_s > PANEL_S:
            self.update_panel(now, self.panel_s)
            self.panel_s = 0.0
        return self.outputs.copy()

    # The breath

    def start(self, now):
        """Ventilation starts as an expiration that brings the circuit up to PEEP."""
        breath = self.breath = Breath(now, False, self.sensors.paw_cmh2o)
        breath.inspiring, breath.fall_s = False, 0.2
        breath.period_s = self.refractory_s = FILLING_S

    def cycle(self, now):
        """End the inspiration when it is due."""
        breath, sensors = self.breath, self.sensors
        over = breath.time_s > breath.ti_s + breath.pause_s - now.period_s / 2
        if breath.supported and breath.time_s > 0.7 * self.size.refractory_s:
            lung_ml_s = sensors.smooth_ml_s - breath.leak_ml_s
            over |= lung_ml_s < breath.cycle_fraction * breath.peak_ml_s
        if over or breath.too_high or breath.venting:
            breath.inspiring, breath.inspiration_s = False, breath.time_s
            breath.top_cmh2o, self.refractory_s = sensors.paw_cmh2o, self.size.refractory_s
            self.alarms.active["pressure_high"] &= breath.too_high or self.since_high_s < 1
            self.watch_tube(now)

    def trigger(self, now):
        """Start the next breath when the patient asks for it, or when it is due."""
        triggered, active = self.senses_effort(now), self.alarms.active
        spontaneous = now.set_mode in SPONTANEOUS_MODES
        if triggered or not spontaneous:
            self.quiet_s = 0.0
        active["apnoea"] = self.quiet_s >= now.set_apnoea_s
        timed = not spontaneous or active["apnoea"] or active["obstruction"]
        due_s = self.breath.next_due_s - now.period_s / 2
        if self.breath.venting and self.sensors.paw_cmh2o > self.breath.peep_cmh2o + 1.5:
            due_s += LONGEST_RELEASE_S
        if triggered or (timed and self.breath.time_s > due_s):
            if self.breaths:
                self.review(now)
            self.breath = Breath(now, triggered, self.sensors.paw_cmh2o)
            self.breaths += 1
            self.sensors.begin_breath()

    def senses_effort(self, now):
        """This also keeps the pressure from before the effort, which is the breath's PEEP."""
        breath, sensors, size, dt_s = self.breath, self.sensors, self.size, now.period_s
        self.refractory_s -= dt_s
        if self.is_open or breath.venting or self.drawing_s > LONGEST_DRAW_S:
            self.refractory_s = size.refractory_s
        if self.refractory_s > 0:
            self.leak.follow(sensors.smooth_ml_s)
            effort_ml_s = 0.0
        else:
            self.leak.limit_to_loss(breath)
            effort_ml_s = self.leak.effort_ml_s(sensors.smooth_ml_s, dt_s, size)
        self.drawing_s = self.drawing_s + dt_s if effort_ml_s > size.small_ml_s else 0.0
        if not self.drawing_s:
            breath.end_cmh2o += (sensors.paw_cmh2o - breath.end_cmh2o) * dt_s / (SMOOTHING_S + dt_s)
        least_ml_s = 1.5 * size.small_ml_s if now.set_mode == "cpap" else now.set_trigger_flow_ml_s
        pulled = sensors.paw_cmh2o < breath.peep_cmh2o - now.set_trigger_cmh2o
        return self.refractory_s <= 0 and (pulled or 0 < least_ml_s < effort_ml_s)

    def review(self, now):
        """Learn from the breath that has ended, and show it."""
        breath = self.breath
        if breath.was_open or breath.blocked:
            self.sensors.doubtful_breaths = 0  # Sound sensors disagree in such a breath.
        else:
            self.leak.review(breath, self.size)
            self.sensors.review(breath, self.size)
            if breath.mode == "vc" and abs(breath.volume_ml) < 0.2 * breath.vt_ml:
                # Through a narrow airway flow runs on for longer. The trim never enlarges a breath.
                share = max(breath.delivered_ml - breath.least_ml, 0.1) / breath.vt_ml
                self.volume_trim = min(max(self.volume_trim / share, 0.7), 1.0)
        self.alarms.review(breath, now)
        self.outputs |= {
            "shown_vte_ml": breath.expired_ml,
            "shown_vti_ml": breath.inspired_ml,
            "shown_pip_cmh2o": breath.peak_cmh2o,
            "shown_peep_cmh2o": breath.end_cmh2o,
            "shown_rate_per_min": 60 / breath.time_s,
            "shown_ti_s": breath.inspiration_s,
        }

    # Flow and valves

    def wanted_ml_s(self, now):
        """The net flow into the circuit."""
        breath, small_ml_s = self.breath, self.size.small_ml_s
        most_cmh2o = now.set_max_pressure_cmh2o + PAST_THE_LIMIT_CMH2O
        if breath.inspiring and breath.mode == "vc":
            return min(self.volume_flow_ml_s(now), self.to_reach(most_cmh2o, now))
        if breath.inspiring:
            start_cmh2o, self.goal_cmh2o = breath.start_cmh2o, min(breath.level_cmh2o, most_cmh2o)
            share = breath.time_s / breath.rise_s
        else:
            start_cmh2o, self.goal_cmh2o = breath.top_cmh2o, breath.peep_cmh2o
            share = (breath.time_s - breath.inspiration_s) / breath.fall_s
        target_cmh2o = start_cmh2o + min(share, 1.0) * (self.goal_cmh2o - start_cmh2o)
        flow_ml_s = self.to_reach(target_cmh2o, now)
        if self.is_open:  # It must not surge when it is reconnected.
            return min(flow_ml_s, 20 * small_ml_s)
        awaits_trigger = not breath.inspiring and self.refractory_s <= 0 and now.set_mode != "cpap"
        if awaits_trigger and now.set_trigger_cmh2o < TRIGGER_OFF_CMH2O:
            # Only a small flow is offered beyond the leak, so that an effort lowers the pressure.
            offered_ml_s = max(2 * now.set_trigger_flow_ml_s, 1.2 * small_ml_s)
            return min(flow_ml_s, max(self.leak.passive_ml_s, self.leak.bias_ml_s) + offered_ml_s)
        return flow_ml_s

    def to_reach(self, target_cmh2o, now):
        """The flow that the patient takes, and enough more to bring the tubing to a pressure."""
        leak_ml_s, error_cmh2o = self.breath.leak_ml_s, target_cmh2o - self.sensors.paw_cmh2o
        followed_ml_s = leak_ml_s + FOLLOWED * (self.sensors.flow_ml_s - leak_ml_s)
        return followed_ml_s + PRESSURE_PER_S * now.set_tubing_ml_cmh2o * error_cmh2o

    def volume_flow_ml_s(self, now):
        """What remains of the volume over what remains of the time, and the tubing's share."""
        breath, sensors = self.breath, self.sensors
        remaining_ml = self.volume_trim * breath.vt_ml - (breath.volume_ml - breath.least_ml)
        remaining_ml -= RUN_ON_S * max(sensors.smooth_ml_s, 0.0)
        left_s = breath.ti_s - breath.time_s
        if left_s < now.period_s / 2:  # In the pause, the tubing must not empty into the lung.
            return min(0.6 * sensors.tubing_ml_s, 0.0)
        tubing_ml = now.set_tubing_ml_cmh2o * (sensors.paw_cmh2o - breath.start_cmh2o)
        tubing_ml_s = tubing_ml / (breath.time_s + 0.15 * breath.ti_s)
        flow_ml_s = remaining_ml / max(left_s - RUN_ON_S / 2, RUN_ON_S) + tubing_ml_s
        return min(max(flow_ml_s, 0.0), 4 * breath.vt_ml / breath.ti_s)

    def set_valves(self, flow_ml_s):
        """The flow through a valve goes with its opening and the root of the pressure across it."""
        paw_cmh2o, inlet, outlet, safety = self.sensors.paw_cmh2o, 0.0, 0.0, 0.0
        venting = self.breath and self.breath.venting
        if flow_ml_s > 0 and not venting:
            flow_ml_s = min(flow_ml_s, 0.65 * BLOWER_ML_S)
            head_cmh2o = BLOWER_CMH2O * (1 - (flow_ml_s / BLOWER_ML_S) ** 2)
            most_ml_s = self.size.inlet_ml_s * math.sqrt(max(head_cmh2o - paw_cmh2o, 0.1) / 10)
            inlet = min(flow_ml_s / most_ml_s, 1.0)
            self.commanded_ml_s = inlet * most_ml_s
        else:
            most_ml_s = self.size.outlet_ml_s * math.sqrt(max(paw_cmh2o, 0.01) / 10)
            outlet = min(max(-flow_ml_s / most_ml_s, 0.0), 1.0)
            self.commanded_ml_s = -outlet * most_ml_s if paw_cmh2o > 0 else 0.0
        if venting:  # It empties a blocked inspiratory limb, or does the expiratory valve's work.
            safety = 1.0 if self.sensors.pressures[1] > paw_cmh2o + 3 else outlet
        elif self.since_high_s < SMOOTHING_S:  # It cannot wait to learn of a blockage.
            safety = outlet
        outputs = self.outputs
        outputs["inspiratory_valve"], outputs["expiratory_valve"] = inlet, outlet
        outputs["safety_valve"] = safety

    # Alarms

    def watch_circuit(self, now):
        breath, active = self.breath, self.alarms.active
        if self.sensors.paw_cmh2o > now.set_max_pressure_cmh2o:
            breath.too_high = active["pressure_high"] = True
            breath.peep_cmh2o = min(breath.peep_cmh2o, max(now.set_peep_cmh2o, LEAST_PEEP_CMH2O))
            self.since_high_s = 0.0
        self.since_high_s += now.period_s
        self.watch_for_opening(now)
        self.watch_limbs(now)

    def watch_for_opening(self, now):
        """In an open circuit, gas goes in and meets less resistance than any patient has."""
        breath, sensors = self.breath, self.sensors
        flow_ml_s = max(sensors.flow_ml_s, self.commanded_ml_s, 0.0)
        open_cmh2o = min(1.0, 0.25 * breath.peep_cmh2o) + 0.015 * flow_ml_s / self.size.small_ml_s
        in_volume_breath = breath.inspiring and breath.mode == "vc"
        if not -2 < sensors.paw_cmh2o < open_cmh2o:
            self.open_s = 0.0
        elif (
            self.goal_cmh2o >= 3
            or in_volume_breath
            or self.commanded_ml_s > self.size.small_ml_s / 2
        ):
            self.open_s += now.period_s
        self.alarms.active["disconnection"] = self.open_s > DISCONNECTED_S
        # With little pressure a patient who breathes in looks the same, so it takes longer to tell.
        self.is_open = self.open_s > (0.3 if self.goal_cmh2o >= 3 else DISCONNECTED_S)
        breath.was_open |= sensors.paw_cmh2o < ROOM_AIR_CMH2O
        if self.is_open:  # A new PEEP cannot wait for a breath, since none may begin.
            breath.was_open, breath.peep_cmh2o = True, max(now.set_peep_cmh2o, LEAST_PEEP_CMH2O)
            self.leak.most_ml_s = 0.0

    def watch_limbs(self, now):
        """With a blockage, gas gathers in the inspiratory limb, or does not pass an open valve."""
        sensors, small_ml_s, commanded = self.sensors, self.size.small_ml_s, self.commanded_ml_s
        gathering_ml_s, tubing_ml_s = sensors.limbs_gap_ml_s, sensors.tubing_ml_s
        # A failed sensor must not pass for a blockage, so none of the others may see the gas.
        passed = (sensors.smooth_ml_s + tubing_ml_s, sensors.airway_ml_s + tubing_ml_s)
        passed += (now.inspiratory_flow_ml_s,)
        has_power = now.mains or now.battery_min > 0
        limb_cmh2o = now.inspiratory_cmh2o - self.breath.limb_offset_cmh2o
        if limb_cmh2o > sensors.paw_cmh2o + 8 and gathering_ml_s > small_ml_s:
            self.blocked_s += now.period_s * (8 if gathering_ml_s > 3 * small_ml_s else 1)
        elif (
            has_power
            and abs(commanded) > 5 * small_ml_s
            and not any(each / commanded >= 0.15 for each in passed)
        ):
            self.blocked_s += now.period_s
        else:
            self.blocked_s = 0.0
        if self.blocked_s > BLOCKED_S / (3 if self.alarms.was_blocked else 1):
            self.breath.blocked = self.breath.venting = self.alarms.active["obstruction"] = True

    def watch_tube(self, now):
        """With the tube blocked, a breath raises the pressure but the tubing takes all the gas."""
        breath = self.breath
        rise_cmh2o = breath.top_cmh2o - breath.start_cmh2o
        moved_ml = breath.delivered_ml - breath.least_ml
        if rise_cmh2o > 2 and moved_ml < 0.1 * now.set_tubing_ml_cmh2o * rise_cmh2o:
            breath.blocked = self.alarms.active["obstruction"] = True

    def update_panel(self, now, dt_s):
        """The slow work: the apnoea clock, oxygen, supplies and the alarms' sound."""
        active = self.alarms.active
        if self.breath and not (self.is_open or active["obstruction"]):
            self.quiet_s += dt_s
        o2_percent = self.alarms.watch_oxygen(now, dt_s)
        active["sensor"] = self.sensors.failed or o2_percent is None
        active["gas_supply"] = not 3.7 <= now.oxygen_supply_bar <= 5.2
        active["power"] = not now.mains
        shown_percent = math.nan if o2_percent is None else o2_percent
        self.outputs |= {"o2_percent": now.set_o2_percent, "shown_o2_percent": shown_percent}
        self.outputs |= self.alarms.outputs(now, dt_s)
