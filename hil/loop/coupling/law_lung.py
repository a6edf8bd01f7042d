"""A piston that follows the patient's local law for itself, while the loop steps the whole model.

The model is given the flow that the piston really took. Its pressure at that flow anchors the next
law to the piston's own position and clock, so a late or lost law changes nothing for a linear lung.
"""

import math

from hil.loop.coupling.coupling import LONGEST_STEP_S, Setup
from hil.loop.coupling.piston import GasCoupling
from hil.loop.coupling.predictor import PistonResponse
from hil.loop.coupling.stability import law_settles
from hil_drivers.lung_law import (
    LARGEST_TERM,
    LEAST_R_CMH2O_S_L,
    NO_CYLINDER,
    LawFollower,
    LungLaw,
    Tuning,
)
from hil_models.patient import LocalLaw, PatientState, local_law

SLOWEST_REPLY_S = 0.06
"""Beyond this a law would be out of date for longer than the piston carries an effort on."""
RECOIL_LAG_S = 0.02
"""What the law leaves out, such as inertance, is smoothed, since it reaches the piston late."""
STIFFEST_ML_CMH2O = 0.02
"""A stiffer law would lose its pressure in the rounding of the piston's 32-bit floats."""


def _drop_cmh2o(lung: LocalLaw, flow_ml_s: float) -> float:
    r = lung.r_in_cmh2o_s_l if flow_ml_s > 0 else lung.r_out_cmh2o_s_l
    return (r + lung.k2_cmh2o_s2_l2 * abs(flow_ml_s) / 1000) * flow_ml_s / 1000


class LawLung(GasCoupling):
    """The piston is the patient, at 1 kHz."""

    def __init__(
        self, setup: Setup, driver: LawFollower, response: PistonResponse, rest: PatientState
    ) -> None:
        super().__init__(setup)
        self._driver, self._response = driver, response
        self._tuning = Tuning(response.lag_s, response.gas_ml_cmh2o or 0.0)
        self._cylinder = setup.cylinder if driver.counts_cylinder else NO_CYLINDER
        """As far as the piston's own law counts it."""
        self.starts_after_s = 3 * response.reply_s  # For the tuning, and then the first law.
        self._recoil_cmh2o = rest.paw_cmh2o
        self._clock_ms: int | None = None
        self._pmus_ahead = getattr(setup.patient, "pmus_ahead", None)
        self._sense_pressure = getattr(setup.patient, "sense_pressure", None)
        self._pmus_cmh2o = self._law_ml_s = 0.0

    def mechanics(self) -> tuple[float, float]:
        lung = local_law(self.setup.patient)
        return min(lung.r_in_cmh2o_s_l, lung.r_out_cmh2o_s_l), lung.c_ml_cmh2o

    def refusal_reason(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> str | None:
        response, drive = self._response, self._driver.law_drive
        assert drive is not None
        if response.reply_s > SLOWEST_REPLY_S:
            return (
                f"The piston's replies take {1000 * response.reply_s:.0f} ms, and its law must be "
                f"renewed within {1000 * SLOWEST_REPLY_S:.0f}. Test the devices (`hil doctor`)."
            )
        gas_ml = self._cylinder.residual_ml + self.setup.rig.settings.limits.home_ml
        at_home = self._cylinder._replace(residual_ml=gas_ml)
        if law_settles(self._tuning, drive, r_cmh2o_s_l, c_ml_cmh2o, at_home):
            return None
        return (
            f"R = {r_cmh2o_s_l:.3g} cmH2O/(L/s) with C = {c_ml_cmh2o:.3g} mL/cmH2O would oscillate "
            f"on this rig ({drive.delay_ms} ms from sensor to drive, {1000 * response.lag_s:.0f} "
            f"ms lag, {response.gas_ml_cmh2o:.2g} mL/cmH2O of gas). Raise R, or add tubing volume."
        )

    def caveat(self) -> str | None:
        if self._driver.counts_cylinder or not self.setup.cylinder.compression_per_cmh2o:
            return super().caveat()
        return (
            "The piston's firmware does not allow for the gas in its cylinder. Volumes are right, "
            "but the ventilator sees extra flow while the pressure changes. Update the firmware."
        )

    def _since_last_reading_s(self, by_our_clock_s: float) -> float:
        """The piston's own clock has none of this computer's jitter."""
        before_ms, self._clock_ms = self._clock_ms, self._driver.clock_ms
        if before_ms is None:
            return by_our_clock_s
        return ((self._clock_ms - before_ms) % 0x10000 or 1) / 1000

    def _take_reading(self, time_s: float, dt_s: float, moved_ml: float) -> None:
        patient, piston, clock_ms = self.setup.patient, self._piston, self._driver.clock_ms
        mean_ml_s, steps = moved_ml / dt_s, math.ceil(dt_s / LONGEST_STEP_S)
        reading = piston.latest
        flow_ml_s, paw_cmh2o = reading["flow_ml_s"] + self.compression_ml_s, reading["paw_cmh2o"]
        if self._sense_pressure:
            self._sense_pressure(paw_cmh2o)
        for _ in range(steps):
            state = patient.step_flow(mean_ml_s, dt_s / steps)
        lung = local_law(patient)
        elastance = 1 / max(lung.c_ml_cmh2o, STIFFEST_ML_CMH2O)
        pmus = 0.0 if math.isnan(state.pmus_cmh2o) else state.pmus_cmh2o
        still_cmh2o = state.paw_cmh2o - _drop_cmh2o(lung, mean_ml_s)
        self._recoil_cmh2o += elastance * moved_ml
        self._recoil_cmh2o += (
            (still_cmh2o - pmus - self._recoil_cmh2o) * dt_s / (dt_s + RECOIL_LAG_S)
        )

        needed_cmh2o = still_cmh2o + _drop_cmh2o(lung, flow_ml_s)
        self.state = tuple.__new__(PatientState, (needed_cmh2o, *state[1:]))
        self._law_ml_s = _flow_ml_s(lung, paw_cmh2o - self._recoil_cmh2o - pmus)
        if self._driver.counts_cylinder:
            self._law_ml_s -= self.compression_ml_s
        self.setup.flow_error.add(flow_ml_s, _flow_ml_s(lung, paw_cmh2o - still_cmh2o))

        # This law reaches the piston one exchange after its reading, and is followed for another.
        ahead_s = min(dt_s, SLOWEST_REPLY_S)
        if self._pmus_ahead:
            first, last = self._pmus_ahead(ahead_s), self._pmus_ahead(2 * ahead_s + 0.005)
            slope = (last - first) / (ahead_s + 0.005)
        else:
            slope = (pmus - self._pmus_cmh2o) / dt_s
            first, self._pmus_cmh2o = pmus + slope * ahead_s, pmus
        terms = (
            (clock_ms + round(1000 * ahead_s)) % 0x10000,
            self._recoil_cmh2o
            + first
            - elastance * self._cylinder.port_volume_ml(reading["position_ml"], paw_cmh2o),
            slope,
            elastance,
            _clamped_resistance(lung.r_in_cmh2o_s_l),
            _clamped_resistance(lung.r_out_cmh2o_s_l),
            lung.k2_cmh2o_s2_l2,
        )
        self.law = (tuple.__new__(LungLaw, terms), self._tuning)

    def _flow(self, now_s: float) -> float:
        """What the law asks for at the newest reading, which the supervisor holds the piston to."""
        return self._law_ml_s


def _clamped_resistance(r_cmh2o_s_l: float) -> float:
    if r_cmh2o_s_l < LEAST_R_CMH2O_S_L:
        return LEAST_R_CMH2O_S_L
    return LARGEST_TERM if r_cmh2o_s_l > LARGEST_TERM else r_cmh2o_s_l


def _flow_ml_s(lung: LocalLaw, drop_cmh2o: float) -> float:
    r = _clamped_resistance(lung.r_in_cmh2o_s_l if drop_cmh2o > 0 else lung.r_out_cmh2o_s_l)
    return 2000 * drop_cmh2o / (r + math.sqrt(r * r + 4 * lung.k2_cmh2o_s2_l2 * abs(drop_cmh2o)))
