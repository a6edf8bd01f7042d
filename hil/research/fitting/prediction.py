"""What a fitted linear lung, with its usual effort, predicts for breaths that it has not seen."""

import numpy as np
from scipy.signal import lfilter

from hil.base.settings import Table
from hil.patients import PatientSpec
from hil.research.fitting.inversion import LEAD, STEP_S, Breath, C, R, cut_breaths
from hil.research.fitting.job import Job, errors_of
from hil_models.effort import spline
from hil_models.kernel import Floats

_AT_REST = slice(0, 10)


def spline_effort(coefficients: Floats, start: float, cycle: float, count: int) -> Floats:
    """An effort that peaks at 1, starts at one sample, and whose breath cycles at another."""
    shares = (np.arange(count) - start) / (cycle - start)
    basis = spline.basis(spline.NOMINAL_INSPIRATION_S * shares)[:, : len(coefficients)]
    return np.asarray(np.maximum(basis @ coefficients, 0.0))


def predict_breaths(patient: PatientSpec, job: Job) -> list[Table]:
    """Pressure from the recorded flow, and flow and volume from the recorded pressure.

    A breath gives only its timing, and its recoil before the effort begins.
    """
    table = patient.to_table()
    return [
        _predict(breath, table[R] / 1000, table[C], table["effort"]) for breath in cut_breaths(job)
    ]


def _predict(breath: Breath, resistance: float, c_ml_cmh2o: float, effort: Table) -> Table:
    count = len(breath.paw)
    pmus = np.zeros(count)
    if effort["kind"] == "spline":
        shape, start = spline.normalised(tuple(effort["coefficients"])), effort["onset_s"] / STEP_S
        pmus -= effort["peak_cmh2o"] * spline_effort(shape, LEAD - start, breath.expiration, count)
    volume = breath.volume - breath.volume[0]
    taken = resistance * breath.flow + volume / c_ml_cmh2o + pmus
    recoil = np.mean((breath.paw - taken)[_AT_REST])
    step = STEP_S / c_ml_cmh2o
    flow = lfilter([1.0, -1.0], [resistance + step, -resistance], breath.paw - recoil - pmus)
    own = slice(LEAD // 2, -LEAD // 2)
    recorded, modelled = (
        {"paw_cmh2o": p[own], "flow_ml_s": q[own], "volume_ml": STEP_S * q[own].cumsum()}
        for p, q in ((breath.paw, breath.flow), (recoil + taken, flow))
    )
    return errors_of(recorded, modelled)
