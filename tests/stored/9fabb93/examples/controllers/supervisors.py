"""Controllers that only turn the simulated ventilator's dials. Never for use on a patient.

hil check closed-loop --controller supervisors.py:Oxygen
hil check closed-loop --controller supervisors.py:CarbonDioxide --set profile.controls=co2
"""

import math


class Oxygen:
    """Proportional and integral. It moves 1 / oxygen, as each per cent does less on more."""

    proportional, integral_per_s = 0.0018, 0.000045
    error = None

    def supervise(self, now):
        if math.isnan(now.spo2_percent):
            return None  # With no reading, the dial is left alone.
        error = now.set_spo2_percent - now.spo2_percent
        last, self.error = error if self.error is None else self.error, error
        change = self.proportional * (error - last) + self.integral_per_s * error * now.period_s
        inverse = 1 / now.set_o2_percent - change
        return {"dial_o2_percent": max(1 / max(inverse, 0.01), 21.0)}


class CarbonDioxide:
    """Proportional and integral, in shares of the rate."""

    proportional, integral_per_s = 0.14, 0.0027
    error = None

    def supervise(self, now):
        if math.isnan(now.etco2_mmhg):
            return None
        error = now.etco2_mmhg - now.set_etco2_mmhg
        last, self.error = error if self.error is None else self.error, error
        change = self.proportional * (error - last) + self.integral_per_s * error * now.period_s
        return {"dial_rate_per_min": min(max(now.set_rate_per_min * math.exp(change), 5.0), 30.0)}
