"""A whole ventilator controller, for a blower and two valves. Never for use on a patient.

    hil check accuracy --fast --controller ventilator.py:Ventilator

It has volume control, pressure control and pressure support. c/ventilator.c is the same in C.
"""

import math

# Its own hardware, which is the default of [bench.pneumatics].
BLOWER_CMH2O, BLOWER_ML_S = 100.0, 5000.0
VALVES_ML_S = {"adult": (1667.0, 2500.0), "neonatal": (200.0, 333.0)}  # Open, at 10 cmH2O.

PRESSURE_PER_S = 40.0  # How fast an error in pressure is closed.
FILLING_S, REFRACTORY_S, FALL_S = 0.7, 0.3, 0.05


class Ventilator:
    def __init__(self):
        self.inspiring, self.supported, self.breaths = False, False, 0
        self.breath_s = self.inspiration_s = self.quiet_s = 0.0
        self.volume_ml = self.inspired_ml = self.peak_ml_s = self.extra_ml = 0.0
        self.peak_cmh2o = self.end_cmh2o = self.top_cmh2o = 0.0
        self.alarms = {"alarm_pressure_high": False, "alarm_disconnection": False}
        self.shown = {}

    def step(self, now):
        if now.set_mode not in ("vc", "pc", "psv"):
            raise ValueError(f"this example has no mode {now.set_mode}")
        self.measure(now)
        if self.inspiring:
            self.cycle(now)
        else:
            self.trigger(now)
        apnoea = self.quiet_s >= now.set_apnoea_s
        outputs = {"blower": 1.0, "o2_percent": now.set_o2_percent, "alarm_apnoea": apnoea}
        return outputs | self.valves(now, self.wanted_ml_s(now)) | self.alarms | self.shown

    def measure(self, now):
        self.breath_s += now.period_s
        self.quiet_s = self.quiet_s + now.period_s if now.set_mode == "psv" else 0.0
        self.volume_ml += now.airway_flow_ml_s * now.period_s
        self.inspired_ml = max(self.inspired_ml, self.volume_ml)
        self.peak_ml_s = max(self.peak_ml_s, now.airway_flow_ml_s)
        self.peak_cmh2o = max(self.peak_cmh2o, now.paw_cmh2o)
        self.end_cmh2o += (now.paw_cmh2o - self.end_cmh2o) * now.period_s / 0.05

    def trigger(self, now):
        pulled = now.paw_cmh2o < now.set_peep_cmh2o - now.set_trigger_cmh2o
        drawn = 0 < now.set_trigger_flow_ml_s < now.airway_flow_ml_s
        waited_s = self.inspiration_s + REFRACTORY_S if self.breaths else FILLING_S
        period_s = 60 / now.set_rate_per_min if self.breaths else FILLING_S
        timed = now.set_mode != "psv" or self.quiet_s >= now.set_apnoea_s
        if (pulled or drawn) and self.breath_s > waited_s:
            self.quiet_s = 0.0
            self.begin_breath(now, supported=now.set_mode == "psv")
        elif timed and self.breath_s > period_s - now.period_s / 2:
            self.begin_breath(now, supported=False)

    def begin_breath(self, now, supported):
        if self.breaths:
            expired_ml = self.inspired_ml - self.volume_ml
            self.alarms["alarm_disconnection"] = expired_ml < 0.1 * self.inspired_ml
            self.shown = {
                "shown_vte_ml": expired_ml,
                "shown_pip_cmh2o": self.peak_cmh2o,
                "shown_peep_cmh2o": self.end_cmh2o,
                "shown_rate_per_min": 60 / self.breath_s,
            }
            # The tubing keeps part of each breath, and the next makes up for it.
            kept_ml = now.set_tubing_ml_cmh2o * max(self.peak_cmh2o - self.end_cmh2o, 0.0)
            self.extra_ml = min(max(self.extra_ml + now.set_vt_ml - self.inspired_ml, 0.0), kept_ml)
        self.inspiring, self.supported, self.breaths = True, supported, self.breaths + 1
        self.breath_s = self.volume_ml = self.inspired_ml = self.peak_ml_s = self.peak_cmh2o = 0.0

    def cycle(self, now):
        too_high = now.paw_cmh2o > now.set_max_pressure_cmh2o
        if self.supported:
            fallen = now.airway_flow_ml_s < now.set_cycle_fraction * self.peak_ml_s
            over = (fallen and self.breath_s > 0.2) or self.breath_s > now.set_max_ti_s
        else:
            pause_s = now.set_pause_s if now.set_mode == "vc" else 0.0
            over = self.breath_s > now.set_ti_s + pause_s - now.period_s / 2
        if over or too_high:
            self.alarms["alarm_pressure_high"] = too_high
            self.inspiring, self.inspiration_s, self.top_cmh2o = False, self.breath_s, now.paw_cmh2o

    def wanted_ml_s(self, now):
        """The net flow into the circuit."""
        if self.inspiring and now.set_mode == "vc":
            flowing = self.breath_s < now.set_ti_s - now.period_s / 2
            return (now.set_vt_ml + self.extra_ml) / now.set_ti_s if flowing else 0.0
        if self.inspiring:
            above = now.set_above_peep_cmh2o * min(self.breath_s / max(now.set_rise_s, 0.01), 1.0)
        else:
            left = max(1 - (self.breath_s - self.inspiration_s) / FALL_S, 0.0)
            above = left * max(self.top_cmh2o - now.set_peep_cmh2o, 0.0)
        error_cmh2o = now.set_peep_cmh2o + above - now.paw_cmh2o
        flow_ml_s = now.airway_flow_ml_s + PRESSURE_PER_S * now.set_tubing_ml_cmh2o * error_cmh2o
        if self.inspiring or not self.breaths:
            return flow_ml_s
        # Only a small flow is offered between breaths, so that an effort lowers the pressure.
        return min(flow_ml_s, max(2 * now.set_trigger_flow_ml_s, 8 * now.set_tubing_ml_cmh2o))

    def valves(self, now, flow_ml_s):
        """The flow through a valve goes with its opening and the root of the pressure across it."""
        inlet_ml_s, outlet_ml_s = VALVES_ML_S["neonatal" if now.set_neonatal else "adult"]
        head_cmh2o = BLOWER_CMH2O * (1 - (flow_ml_s / BLOWER_ML_S) ** 2)
        inlet = flow_ml_s / inlet_ml_s / math.sqrt(max(head_cmh2o - now.paw_cmh2o, 0.1) / 10)
        outlet = -flow_ml_s / outlet_ml_s / math.sqrt(max(now.paw_cmh2o, 0.1) / 10)
        return {
            "inspiratory_valve": min(max(inlet, 0.0), 1.0),
            "expiratory_valve": min(max(outlet, 0.0), 1.0),
        }
