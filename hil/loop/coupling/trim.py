"""Removes the part of the piston's tracking error that looks like resistance or elastance.

No prediction can foresee the instant at which a ventilator switches, so the piston is wrong for a
few ticks after each one, in the same way every breath. Over a breath that reads as a few per cent
of R and C. Taking its least-squares projection off the model's input is the smallest correction
that cancels it.
"""

import math

MEMORY_S = 8.0
LARGEST_SHARE = 0.12


class Trim:
    """A running fit of error = a × flow + b × volume + c."""

    def __init__(self) -> None:
        self.resistance = 0.0
        self.elastance = 0.0
        self._weight = 0.0
        self._flow = self._volume = self._error = 0.0
        self._qq = self._qv = self._vv = self._qe = self._ve = 0.0

    def learn(self, flow_ml_s: float, volume_ml: float, error_cmh2o: float, dt_s: float) -> None:
        """Add a sample of measured less modelled pressure."""
        self._weight = self._weight * math.exp(-dt_s / MEMORY_S) + dt_s
        share = dt_s / self._weight
        q, v, e = flow_ml_s - self._flow, volume_ml - self._volume, error_cmh2o - self._error
        self._flow += share * q
        self._volume += share * v
        self._error += share * e
        keep = 1.0 - share
        self._qq = keep * (self._qq + share * q * q)
        self._qv = keep * (self._qv + share * q * v)
        self._vv = keep * (self._vv + share * v * v)
        self._qe = keep * (self._qe + share * q * e)
        self._ve = keep * (self._ve + share * v * e)

    def update(self, resistance: float, elastance: float) -> None:
        """Solve for the trims, as shares no larger than `LARGEST_SHARE` of the patient's own."""
        if self._weight < 2.0:
            return
        # The ridge, worth 0.1 cmH2O of signal, lets the trims fade when nothing is breathing.
        qq, vv = self._qq + (0.1 / resistance) ** 2, self._vv + (0.1 / elastance) ** 2
        determinant = qq * vv - self._qv**2
        a = (self._qe * vv - self._ve * self._qv) / determinant
        b = (self._ve * qq - self._qe * self._qv) / determinant
        self.resistance = min(max(-a, -LARGEST_SHARE * resistance), LARGEST_SHARE * resistance)
        self.elastance = min(max(-b, -LARGEST_SHARE * elastance), LARGEST_SHARE * elastance)

    def pressure(self, flow_ml_s: float, volume_ml: float) -> float:
        """What the trims add to the patient's own pressure. It is zero at the mean volume."""
        return self.resistance * flow_ml_s + self.elastance * (volume_ml - self._volume)
