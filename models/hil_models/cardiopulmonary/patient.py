"""The cardiopulmonary model as a `Patient`, and how it reaches its steady state."""

import math

import numpy as np

from hil_models.cardiopulmonary import (
    ADDITIVE,
    ATMOSPHERE_MMHG,
    CO2,
    GAS_COUNT,
    GASES,
    H2O,
    LAYERS,
    N2,
    O2,
    VAPOUR_MMHG,
    stepping,
)
from hil_models.cardiopulmonary.airway import AIRWAY
from hil_models.cardiopulmonary.anatomy import resting_sizes_ml, shape_alveoli
from hil_models.cardiopulmonary.chemistry import HELIUM_SOLUBILITY, N2_SOLUBILITY, contents
from hil_models.cardiopulmonary.circulation import BLOOD, TISSUE_SOLUBILITY
from hil_models.cardiopulmonary.mechanics import AIRLESS_ML, ALVEOLI
from hil_models.cardiopulmonary.parameters import GAS_CONSTANTS_MMHG, CardiopulmonaryParameters
from hil_models.compiled import CompiledPatient, body_layout
from hil_models.effort.muscles import FIRST_ONSET_S, restart_effort
from hil_models.kernel import Floats
from hil_models.patient import LocalLaw, PatientState
from hil_models.pipe import CONNECTOR_SHARE, held_in_dead_space_ml
from hil_models.records import fill, numbers_of
from hil_models.senses import settle_senses
from hil_models.source import given_source

_SETTLING_STEP_S = 0.04
# A steady state does not depend on the pools' sizes, so they start small and grow to their own.
_SETTLING = ((20.0, 200.0), (10.0, 20.0), (5.0, 12.0), (2.5, 12.0), (1.0, 12.0))
_USUAL_PACO2_MMHG = 38.0
_USUAL_RATE_PER_MIN = 14.0


class CardiopulmonaryPatient(CompiledPatient[CardiopulmonaryParameters]):
    """Also gives blood gases, shunt, end-tidal CO2 and the share of the lung that is open."""

    _layout = body_layout(
        *numbers_of(CardiopulmonaryParameters),
        *("opening_s", "cpap_cmh2o", "settling", "pumped_ml"),
        *("exhaling", "turn_ml", "turn_cmh2o", "bottom_ml", "bottom_cmh2o", "last_exhaled_mmhg"),
        *("breath_s", "relaxed_ml"),
        extras=stepping.SIGNALS,
        fresh=GAS_COUNT,
        alveoli=ALVEOLI,
        airway=AIRWAY,
        blood=BLOOD,
    )
    _step = staticmethod(stepping.step)
    _run = staticmethod(stepping.run)
    _tangent = staticmethod(stepping.tangent)

    def _derive(self) -> None:
        given, body = self.parameters, self._body
        airway, blood = body["airway"], body["blood"]
        shape_alveoli(body["alveoli"], given)
        body["opening_s"] = given.collapse.opening_s
        fill(airway, given.mask)
        airway["worn"], airway["orifice"] = (
            given.mask.worn == "always",
            given.mask.vent == "orifice",
        )
        fill(blood, given.blood)
        blood["base_excess"] = given.blood.base_excess_mmol_l + blood["renal_shift"]
        blood["lung_ml_per_ml"] = GAS_CONSTANTS_MMHG[given.gas_conditions] / ATMOSPHERE_MMHG
        body["relaxed_ml"] = np.sum(resting_sizes_ml(body["alveoli"], 0.0))

    def _inspire(self, fio2: float) -> None:
        super()._inspire(fio2)
        fresh, vapour = self._body["fresh"], VAPOUR_MMHG / ATMOSPHERE_MMHG
        additive = min(self.parameters.additive_share, 1.0 - fio2)
        fresh[O2], fresh[ADDITIVE] = fio2 * (1 - vapour), additive * (1 - vapour)
        fresh[H2O], fresh[N2] = vapour, max(1 - vapour - fresh[O2] - fresh[ADDITIVE], 0.0)

    def _rest(self, paw_cmh2o: float) -> None:
        self._reset_state(paw_cmh2o)
        period_s = float(self._body["muscles"]["period_s"])
        steps = math.ceil(period_s / _SETTLING_STEP_S)
        breath, dt_s = np.full(steps, paw_cmh2o), period_s / steps
        self._repeat(False, np.full(10, paw_cmh2o), FIRST_ONSET_S / 10, 0.0)
        trial = self._repeat(False, breath, dt_s, 0.0)
        if np.ptp(trial["volume_ml"]) > 1.2 * self.parameters.dead_space_ml:
            self._warm_up(False, breath, dt_s)
        else:
            self._warm_up_ventilated(paw_cmh2o)

    def _warm_up_ventilated(self, paw_cmh2o: float) -> None:
        """A patient who cannot clear the dead space starts as if it had been well ventilated."""
        given, period_s = self.parameters, 60.0 / _USUAL_RATE_PER_MIN
        co2_ml = given.vo2_ml_min * given.respiratory_quotient / _USUAL_RATE_PER_MIN
        alveolar_ml = co2_ml * GAS_CONSTANTS_MMHG[given.gas_conditions] / _USUAL_PACO2_MMHG
        vt_ml = given.dead_space_ml + alveolar_ml / (1.0 - given.unperfused_share)
        steps = math.ceil(period_s / _SETTLING_STEP_S)
        volume_ml = 0.5 * vt_ml * (1.0 - np.cos(np.linspace(0.0, 2.0 * np.pi, steps + 1)))
        self._reset_state(paw_cmh2o)
        self._body["cpap_cmh2o"] = max(paw_cmh2o, 10.0)
        self._warm_up(True, np.diff(volume_ml) * steps / period_s, period_s / steps)
        self._body["cpap_cmh2o"] = math.nan

    def settle_on_pattern(self, paw_cmh2o: float, flow_ml_s: Floats, dt_s: float) -> PatientState:
        """Start over in the steady state of one repeated breath of flow, at this mask pressure."""
        self._reset_airway()
        self._reset_state(paw_cmh2o)
        self._body["cpap_cmh2o"] = paw_cmh2o
        self._warm_up(True, np.array(flow_ml_s, dtype=np.float64), dt_s)
        return self._start(paw_cmh2o)

    def _reset_state(self, paw_cmh2o: float) -> None:
        """Rest at a pressure, with ordinary gases as a first guess."""
        body, now = self._body, self._now
        alveoli, airway, blood = body["alveoli"], body["airway"], body["blood"]
        blood["renal_shift"], blood["speed_up"], body["cpap_cmh2o"] = 0.0, 1.0, math.nan
        self._derive()
        restart_effort(body["muscles"])
        body["muscles"]["breath"]["number"] = 0.0
        alveoli["size_ml"] = sizes_ml = resting_sizes_ml(alveoli, paw_cmh2o)
        alveoli["is_open"], alveoli["waited_s"] = sizes_ml > AIRLESS_ML, 0.0
        alveoli["constriction"], alveoli["ph"], alveoli["filled"] = 1.0, 7.4, 1.0
        blood["mean_paw_cmh2o"] = paw_cmh2o
        now["volume_ml"] = body["turn_ml"] = np.sum(sizes_ml - resting_sizes_ml(alveoli, 0.0))
        body["exhaling"], body["settling"] = 0.0, 1.0

        mmhg = ATMOSPHERE_MMHG * body["fresh"]
        mmhg[CO2] = min(_USUAL_PACO2_MMHG, 0.5 * mmhg[O2])
        mmhg[O2] -= mmhg[CO2]
        alveoli["gas_ml"] = np.outer(sizes_ml, mmhg / ATMOSPHERE_MMHG)
        airway["layers"] = mmhg[:, None] / ATMOSPHERE_MMHG
        exhaled_ml = np.full(GAS_COUNT, CONNECTOR_SHARE * self.parameters.dead_space_ml)
        airway["connector"] = np.column_stack([exhaled_ml, mmhg / ATMOSPHERE_MMHG, body["fresh"]])
        airway["mask"], airway["hose"] = body["fresh"], body["fresh"][:, None]
        now["pao2_mmhg"], now["paco2_mmhg"], now["etco2_mmhg"] = mmhg[O2], mmhg[CO2], mmhg[CO2]
        now["ph"] = blood["tissue_ph"] = 7.4
        self._equilibrate_pool(blood["arterial"], mmhg)
        mmhg[O2], mmhg[CO2], mmhg[H2O] = min(mmhg[O2], 38.0), mmhg[CO2] + 6.0, 0.0
        self._equilibrate_pool(blood["venous"], mmhg)
        blood["tissue_mmhg"] = mmhg

    def _equilibrate_pool(self, pool: Floats, mmhg: Floats) -> None:
        pool[O2], _, pool[CO2], _ = contents(self._body["blood"], mmhg[O2], mmhg[CO2], 7.4)
        pool[N2], pool[ADDITIVE] = N2_SOLUBILITY * mmhg[N2], HELIUM_SOLUBILITY * mmhg[ADDITIVE]

    def _repeat(
        self, by_flow: bool, breath: Floats, dt_s: float, seconds: float
    ) -> dict[str, Floats]:
        repeats = max(round(seconds / (len(breath) * dt_s)), 1)
        return self._run_rows(given_source(by_flow), np.tile(breath, repeats), dt_s)

    def _warm_up(self, by_flow: bool, breath: Floats, dt_s: float) -> None:
        """Breathe regularly, so that the last breath ends where the first real one begins."""
        body, blood, muscles = self._body, self._body["blood"], self._body["muscles"]
        pumped_ml = self.parameters.blood.cardiac_output_l_min * 1000.0 / 60.0 * dt_s
        spread, muscles["period_spread"] = muscles["period_spread"], 0.0
        if self.parameters.effort.kind != "none" and not by_flow:
            muscles["clock_s"] = 0.0
        for speed_up, seconds in _SETTLING:
            blood["speed_up"] = max(min(speed_up, 0.5 * blood["arterial_ml"] / pumped_ml), 1.0)
            self._repeat(by_flow, breath, dt_s, seconds)
        body["settling"], muscles["period_spread"] = 0.0, spread
        now = self._now
        now["spo2_percent"] = now["sao2_percent"]
        settle_senses(body["senses"], now["sao2_percent"], now["pao2_mmhg"], now["paco2_mmhg"])

    def local_law(self) -> LocalLaw:
        """The tangent, with the upper airway's resistance for each direction."""
        if not self._settled:
            self.settle(0.0)
        r_in, r_out, c_ml_cmh2o = stepping.law_terms(self._boxed)
        return LocalLaw(r_in, r_out, 0.0, c_ml_cmh2o)

    def co2_output_ml_min(self) -> float:
        """The CO2 that blood is now giving to the lungs. It ripples with each breath."""
        return max(float(self._body["blood"]["co2_output_ml_min"]), 0.0)

    def gas_balance_ml(self) -> dict[str, float]:
        """Each gas in the model, less all that has entered it. Constant while parameters are."""
        body, given = self._body, self.parameters
        airway, blood = body["airway"], body["blood"]
        in_air = body["alveoli"]["gas_ml"].sum(axis=0) - airway["crossed_ml"]
        in_air += held_in_dead_space_ml(airway["connector"], airway["layers"], given.dead_space_ml)
        in_air += airway["hose"].sum(axis=1) * given.mask.hose_ml / LAYERS
        in_air += airway["mask"] * given.mask.volume_ml
        in_air[H2O] -= blood["evaporated_ml"]
        in_body = blood["arterial"] * blood["arterial_ml"] + blood["venous"] * blood["venous_ml"]
        in_body += blood["tissue_mmhg"] * TISSUE_SOLUBILITY * blood["tissue_l"] * 1000.0
        in_body[O2] += blood["metabolised_o2_ml"]
        in_body[CO2] -= blood["metabolised_co2_ml"]
        return dict(zip(GASES, (in_air + in_body * blood["lung_ml_per_ml"]).tolist(), strict=True))
