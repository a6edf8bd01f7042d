"""The pressure-support patients of Lindup et al. (2026): a linear lung and its ventilator."""

from typing import Any

from pydantic import Field

from hil_models.effort.shapes import Effort, SplineEffort
from hil_models.linear import LinearParameters
from hil_models.parameters import Parameters, quantity

# Far from the efforts that were observed, the regressions cross zero: patient 9's K at 28 cmH2O.
_GAIN_SHARES = (0.25, 4.0)
# K/tau sets the loop's speed and was 1206 to 1493 in all ten patients.
_SPEED_SHARES = (0.75, 1.25)


class Support(Parameters):
    """Tables 1 and 2. A slope of 0 means no significant regression, so the median is used."""

    peep_cmh2o: float = quantity(5.0, "cmH2O", 0.0, 50.0, "PEEP")
    above_peep_cmh2o: float = quantity(8.0, "cmH2O", 0.0, 80.0, "Support above PEEP")
    rise_s: float = quantity(0.15, "s", 0.001, 2.0, "Rise time")
    cycle_fraction: float = quantity(0.3, "", 0.01, 0.9, "Cycling flow, as a share of the peak")
    gain_ml_s_cmh2o: float = quantity(1500.0, "(mL/s)/cmH2O", 1.0, 25_000.0, "Median gain K")
    lag_s: float = quantity(1.1, "s", 0.01, 20.0, "Median lag tau")
    gain_slope: float = quantity(0.0, "", -1e4, 1e4, "K per cmH2O of effort")
    gain_intercept: float = quantity(0.0, "(mL/s)/cmH2O", -1e5, 1e5, "K at no effort")
    lag_slope: float = quantity(0.0, "", -1.0, 1.0, "tau per unit of K")
    lag_intercept: float = quantity(0.0, "s", -100.0, 100.0, "tau at K = 0")

    def gain_and_lag(self, peak_cmh2o: float) -> tuple[float, float]:
        """K from the effort and tau from K, held near their medians."""
        gain, lag_s = self.gain_ml_s_cmh2o, self.lag_s
        if self.gain_slope:
            low, high = (share * gain for share in _GAIN_SHARES)
            gain = min(max(self.gain_intercept + self.gain_slope * peak_cmh2o, low), high)
        if self.lag_slope:
            lag_s = self.lag_intercept + self.lag_slope * gain
        usual_s = gain * self.lag_s / self.gain_ml_s_cmh2o
        slowest, fastest = _SPEED_SHARES
        return gain, min(max(lag_s, usual_s / fastest), usual_s / slowest)


class PsvParameters(LinearParameters):
    """Eq. 1, with the ventilator that was identified for the patient."""

    effort: Effort = Field(default_factory=SplineEffort, discriminator="kind", title="Effort")
    support: Support = Field(default_factory=Support, title="Ventilator in the study")

    def ventilator(self) -> dict[str, Any]:
        """The patient's own settings, with K and tau at the present effort."""
        support = self.support
        gain, lag_s = support.gain_and_lag(getattr(self.effort, "peak_cmh2o", 0.0))
        return {
            "mode": "psv",
            "peep_cmh2o": support.peep_cmh2o,
            "above_peep_cmh2o": support.above_peep_cmh2o,
            "rise_s": support.rise_s,
            "cycle_fraction": support.cycle_fraction,
            "trigger_cmh2o": 1.0,
            "gain_ml_s_cmh2o": gain,
            "lag_s": lag_s,
        }

    def ideal_ventilator(self) -> dict[str, Any]:
        """The paper's first-order ventilator, or timed breaths if nothing would trigger it."""
        return self.ventilator() | ({"mode": "pc"} if self.effort.kind == "none" else {})
