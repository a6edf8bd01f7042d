"""One search for one breath's secretion parameters: Anand et al. (2025), section 2.3."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from cmaes import XNES
from dtaidistance import dtw
from scipy.optimize import least_squares

from hil.base.settings import Table
from hil.patients import PatientSpec, drive
from hil.patients.ranges import Ranges
from hil.research.fitting.uncertainty import margins
from hil_models.effort.muscles import FIRST_ONSET_S
from hil_models.kernel import Floats
from hil_models.parameters import Parameters
from hil_models.secretion import CMH2O_PER_MMHG

SIGNALS = ("paw_cmh2o", "flow_ml_s", "volume_ml")
SETTINGS = ("peep_cmh2o", "above_peep_cmh2o", "start_s", "rise_s", "ti_s", "valve_s")
INLET = "r_inlet_mmhg_s_l"
EFFORT_LEAD = "effort_lead_s"
"""How long the effort runs before the ventilator does. It is searched for, but is no parameter."""
EFFORT_LEAD_RANGE_S = (0.0, 0.4)
LEAD_S = 0.1
"""A breath is fitted from this long before its flow begins."""
_GENERATIONS = 35
_FIRST_SPREAD = 0.5
_POLISH_STEPS = 20
_WORTH_A_LEAD = 1.1
_DIFFERENCE = 1e-3
# Free warping would forgive errors of timing, from which resistance is known.
_WARP_S = 0.06
_WAITING_STEPS = 20


def ventilator_pressure(edges_s: Floats, settings: Sequence[float] | Floats) -> Floats:
    """Eq. 8 in the middle of each step. Its times need not fall on a step, as the model's do."""
    peep, above_peep, start_s, rise_s, ti_s, valve_s = settings
    time_s = 0.5 * (edges_s[1:] + edges_s[:-1]) - start_s
    risen = np.sin(0.5 * np.pi * np.clip(time_s / rise_s, 0.0, 1.0))
    return np.asarray(peep + above_peep * risen * np.clip(1.0 - (time_s - ti_s) / valve_s, 0, 1))


def read_settings(pressure: Floats, dt_s: float, ti_s: float) -> Floats:
    """The `SETTINGS` whose Eq. 8 is nearest to a pressure."""
    edges_s = np.linspace(0.0, dt_s * len(pressure), len(pressure) + 1)
    low = np.array([0.0, 0.0, 0.0, 0.02, 0.05, dt_s])
    high = np.array([50.0, 80.0, FIRST_ONSET_S - 0.01, 2.0, 10.0, 0.5])
    bottom, top = np.percentile(pressure, [20, 95])
    start = np.clip([bottom, top - bottom, LEAD_S, 0.15, ti_s - 0.05, 0.1], low, high)
    result = least_squares(
        lambda each: ventilator_pressure(edges_s, each) - pressure, start, bounds=(low, high)
    )
    return np.asarray(result.x)


@dataclass(frozen=True)
class Target:
    """A recorded breath, the patient to vary, and the ventilator under which it breathed."""

    base: PatientSpec
    ranges: Ranges
    dt_s: float
    recorded: dict[str, Floats]
    inlets: Floats
    settings: Floats
    """A row for each of `inlets`, since the ventilator's own pressure is Paw + R_VenET × flow."""

    def values(self, shares: Floats) -> dict[str, float]:
        """Parameters from their places, 0 to 1, within their ranges."""
        values: dict[str, float] = {}
        for (key, (low, high)), share in zip(self.ranges.items(), shares.tolist(), strict=True):
            if key == "effort.inspiration_s":
                # Eq. 9 is the same for any time shorter than the rise, and a search stalls there.
                low = min(max(low, values.get("effort.rise_s", low)), high)
            values[key] = min(max(low + share * (high - low), low), high)
        return values

    def patient(self, values: Table) -> PatientSpec:
        """The patient with these values."""
        own = {key: value for key, value in values.items() if key != EFFORT_LEAD}
        return replace(self.base, parameters=_unchecked(self.base.parameters, own))

    def settings_for(self, spec: PatientSpec) -> list[float]:
        """The ventilator's `SETTINGS` if this patient is the true one."""
        inlet = getattr(spec.parameters, INLET)
        return [float(np.interp(inlet, self.inlets, column)) for column in self.settings.T]

    def simulate(self, values: Table) -> dict[str, Floats]:
        """One breath from rest."""
        spec = self.patient(values)
        settings, patient = self.settings_for(spec), spec.build()
        patient.settle(settings[0])
        waiting_s = FIRST_ONSET_S + values[EFFORT_LEAD] - settings[2]
        drive(patient, waiting_s / _WAITING_STEPS, paw_cmh2o=np.full(_WAITING_STEPS, settings[0]))
        count = len(self.recorded["flow_ml_s"])
        edges_s = np.linspace(0.0, self.dt_s * count, count + 1)
        signals = drive(patient, self.dt_s, paw_cmh2o=ventilator_pressure(edges_s, settings))
        flow = signals["flow_ml_s"]
        return dict(
            zip(SIGNALS, (signals["tube_cmh2o"], flow, self.dt_s * flow.cumsum()), strict=True)
        )

    def cost(self, shares: Floats) -> float:
        """The paper's f(θ). Each weight makes its DTW distance an RMS share of the signal's SD."""
        modelled, window = self.simulate(self.values(shares)), 1 + round(_WARP_S / self.dt_s)
        return sum(
            float(dtw.distance_fast(modelled[name], each, window=window, use_pruning=False))
            / (len(each) ** 0.5 * float(each.std()))
            for name, each in self.recorded.items()
        )

    def residuals(self, shares: Floats) -> Floats:
        """Each signal's error in turn, as a share of its SD."""
        modelled = self.simulate(self.values(shares))
        return np.concatenate(
            [(modelled[n] - each) / each.std() for n, each in self.recorded.items()]
        )

    def jacobian(self, shares: Floats) -> Floats:
        """Of the residuals, by differences that stay within the ranges."""
        steps = np.diag(np.where(shares < 0.5, _DIFFERENCE, -_DIFFERENCE))
        here = self.residuals(shares)
        return np.column_stack([(self.residuals(shares + h) - here) / h.sum() for h in steps])


def _unchecked(parameters: Parameters, values: Table) -> Parameters:
    """The ranges were checked once. Checking every trial too would take a fifth of the time."""
    own: Table = {}
    tables: dict[str, Table] = {}
    for key, value in values.items():
        name, _, inner = key.partition(".")
        (tables.setdefault(name, {}) if inner else own)[inner or name] = value
    own |= {name: _unchecked(getattr(parameters, name), table) for name, table in tables.items()}
    return parameters.model_copy(update=own)


def source_pressure(paw_cmh2o: Floats, flow_ml_s: Floats, inlet_mmhg_s_l: float) -> Floats:
    """P_Ven in the middle of each step, from the tube's pressure at its end."""
    middle = 0.5 * (paw_cmh2o + np.r_[paw_cmh2o[0], paw_cmh2o[:-1]])
    return np.asarray(middle + CMH2O_PER_MMHG * inlet_mmhg_s_l * flow_ml_s / 1000)


def _polish(target: Target, shares: Floats, free: int) -> Floats:
    """Least squares over the first so many parameters."""
    rest = shares[free:]
    result = least_squares(
        lambda some: target.residuals(np.r_[some, rest]),
        shares[:free],
        lambda some: target.jacobian(np.r_[some, rest])[:, :free],
        (0.0, 1.0),
        max_nfev=_POLISH_STEPS,
        ftol=1e-3,
    )
    return np.asarray(np.r_[result.x, rest])


def search(target: Target, seed: int) -> Table:
    """xNES from a random start, then a least-squares polish that is kept if it lowers the cost."""
    random = np.random.default_rng(seed)
    strategy = XNES(random.uniform(-1.0, 1.0, len(target.ranges)), _FIRST_SPREAD, seed=seed)
    best, least = np.full(len(target.ranges), 0.5), np.inf
    for _ in range(_GENERATIONS):
        trials = []
        for _ in range(strategy.population_size):
            angles = strategy.ask()
            shares = 0.5 + 0.5 * np.sin(angles)  # Every trial is then within bounds.
            trials.append((angles, cost := target.cost(shares)))
            if cost < least:
                best, least = shares, cost
        strategy.tell(trials)
    unpolished, polished = least, _polish(target, best, len(best))
    if (cost := target.cost(polished)) < least:
        best, least = polished, cost
    # The paper has no lead, and one trades against the effort's size. So it must earn its place.
    together = _polish(target, np.r_[best[:-1], 0.0], len(best) - 1)
    if (cost := target.cost(together)) < min(_WORTH_A_LEAD * least, unpolished):
        best, least = together, cost
    # Volume is the integral of flow, and so no further evidence.
    paw, flow, _ = np.split(target.residuals(best), len(SIGNALS))
    margin = margins(target.jacobian(best)[: 2 * len(paw)], [paw, flow])
    return {
        "values": target.values(best),
        "cost": least,
        "xnes_cost": unpolished,
        "margins": margin,
    }
