"""Medians and counts over the breaths so far, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.analysis.table import ASYNCHRONIES

MEDIANS = (
    *("vt_ml", "rate_per_min", "pip_cmh2o", "peep_cmh2o", "peak_flow_ml_s", "etco2_mmhg"),
    *("ti_s", "te_s", "vte_ml", "leak_percent", "plateau_cmh2o", "mean_paw_cmh2o", "tau_s"),
    *("work_j", "flow_index", "inspired_co2_mmhg", "pmus_peak_cmh2o"),
)
_KEPT = (*MEDIANS, "r_cmh2o_s_l", "c_ml_cmh2o", "fit_r2")
LOOSE_FIT, LOOSE_FIT_WITH_EFFORT_KNOWN = 0.975, 0.9
MOST_KEPT = 65_536
"""Two days of an adult's breaths. Past it, medians come from an even sample."""


class Tally:
    def __init__(self) -> None:
        self._count = self._with_pressure = self._fitted = 0
        self._effort_known = self._effort_subtracted = False
        self._asynchronies = dict.fromkeys(ASYNCHRONIES, 0)
        self._kept = np.empty((len(_KEPT), 0))
        self._stride = 1

    def add(self, rows: NDArray[np.void]) -> None:
        fitted = np.isfinite(rows["c_ml_cmh2o"])
        self._fitted += int(fitted.sum())
        self._effort_known |= bool(rows["effort_known"].any())
        self._effort_subtracted |= bool((fitted & rows["effort_known"] & ~rows["passive"]).any())
        self._with_pressure += int(np.isfinite(rows["pip_cmh2o"]).sum())
        for name in ASYNCHRONIES:
            self._asynchronies[name] += int(rows[name].sum())
        sample = rows[-self._count % self._stride :: self._stride]
        self._count += len(rows)
        self._kept = np.hstack([self._kept, [sample[name] for name in _KEPT]])
        while self._kept.shape[1] > MOST_KEPT:
            self._kept, self._stride = self._kept[:, ::2], 2 * self._stride

    def summary(self) -> dict[str, Any]:
        medians = {name: _median(values) for name, values in zip(_KEPT, self._kept, strict=True)}
        objection = self._objection_to_fit()
        warnings = [objection] if objection else []
        loose = LOOSE_FIT_WITH_EFFORT_KNOWN if self._effort_known else LOOSE_FIT
        if not objection and (fit_r2 := medians["fit_r2"] or 0) < loose:
            warnings.append(
                f"R and C fit only loosely (R² {fit_r2:.2f}). Effort, leak or a lung that is not "
                "linear may have biased them."
            )
        return {
            "breaths": {"count": self._count} | {name: medians[name] for name in MEDIANS},
            "mechanics": {
                "r_cmh2o_s_l": None if objection else medians["r_cmh2o_s_l"],
                "c_ml_cmh2o": None if objection else medians["c_ml_cmh2o"],
                "fit_r2": medians["fit_r2"],
                "breaths_fitted": self._fitted,
                "known_effort_subtracted": self._effort_subtracted,
            },
            "asynchronies": dict(self._asynchronies),
            "warnings": warnings,
        }

    def _objection_to_fit(self) -> str:
        if not self._count:
            return "No complete breath was found, so R and C were not fitted."
        if not self._with_pressure:
            return "There is no airway pressure, so R and C were not fitted."
        # A few good fits among many bad ones are more likely efforts that mimic a softer lung.
        if 2 * self._fitted < self._with_pressure:
            return (
                f"A passive fit of R and C does not apply: in {self._with_pressure - self._fitted} "
                f"of {self._with_pressure} breaths, pressure does not follow flow and volume as in "
                "a relaxed linear lung. The usual cause is the patient's own effort."
            )
        return ""


def _median(values: NDArray[np.float64]) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None
