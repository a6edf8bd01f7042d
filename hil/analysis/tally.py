"""Medians and counts over the breaths so far, in bounded memory."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.analysis.effort import GOOD_FIT, SUPPORT_CMH2O
from hil.analysis.table import ASYNCHRONIES

MEDIANS = (
    *("vt_ml", "rate_per_min", "pip_cmh2o", "peep_cmh2o", "peak_flow_ml_s", "etco2_mmhg"),
    *("ti_s", "te_s", "vte_ml", "leak_percent", "plateau_cmh2o", "mean_paw_cmh2o", "tau_s"),
    *("work_j", "flow_index", "inspired_co2_mmhg", "pmus_peak_cmh2o", "auto_peep_cmh2o"),
)
MECHANICS = ("r_cmh2o_s_l", "c_ml_cmh2o", "k1_cmh2o_s_l", "k2_cmh2o_s2_l2", "margin_percent")
_KEPT = (*MEDIANS, *MECHANICS, "fit_r2", "pmus_margin_cmh2o")
LOOSE_FIT = 0.9
LEAST_SHARE = 0.25
"""Of the breaths. A median of fewer would describe odd breaths, and not the patient."""
MOST_KEPT = 65_536
"""Two days of an adult's breaths. Past it, medians come from an even sample."""


class Tally:
    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._kept = np.empty((len(_KEPT), 0))
        self._stride = 1

    def add(self, rows: NDArray[np.void]) -> None:
        sample = rows[-self._counts["breaths"] % self._stride :: self._stride]
        self._kept = np.hstack([self._kept, [sample[name] for name in _KEPT]])
        while self._kept.shape[1] > MOST_KEPT:
            self._kept, self._stride = self._kept[:, ::2], 2 * self._stride
        fitted, known = np.isfinite(rows["c_ml_cmh2o"]), rows["effort_known"]
        counted = {name: rows[name] for name in (*ASYNCHRONIES, "passive", "active")} | {
            "breaths": np.ones(len(rows), bool),
            "with_pressure": np.isfinite(rows["pip_cmh2o"]),
            "unaided": rows["pip_cmh2o"] - rows["peep_cmh2o"] < SUPPORT_CMH2O,
            "well_fitted": rows["fit_r2"] >= GOOD_FIT,
            "fitted": fitted,
            "subtracted": fitted & known & rows["active"],
            "estimated": fitted & ~known & ~rows["passive"],
            "sized": rows["active"] & np.isfinite(rows["pmus_peak_cmh2o"]),
        }
        self._counts.update({name: int(each.sum()) for name, each in counted.items()})

    def summary(self) -> dict[str, Any]:
        counts = self._counts
        medians = {name: _median(values) for name, values in zip(_KEPT, self._kept, strict=True)}
        objection = self._objection_to_fit()
        warnings = [objection] if objection else []
        if objection:
            medians |= dict.fromkeys((*MECHANICS, "auto_peep_cmh2o"))
        elif not counts["estimated"] and (fit_r2 := medians["fit_r2"] or 0) < LOOSE_FIT:
            warnings.append(f"R and C fit only loosely (R² {fit_r2:.2f}).")
        if 2 * counts["passive"] <= counts["breaths"]:
            # A passive breath always has a value, so those would crowd out the efforts.
            peaks = self._kept[_KEPT.index("pmus_peak_cmh2o")]
            typical = counts["sized"] >= LEAST_SHARE * counts["breaths"]
            medians["pmus_peak_cmh2o"] = _median(peaks[peaks < 0]) if typical else None
        margin_cmh2o = medians["pmus_margin_cmh2o"] if medians["pmus_peak_cmh2o"] else None
        return {
            "breaths": {"count": counts["breaths"]} | {name: medians[name] for name in MEDIANS},
            "mechanics": {name: medians[name] for name in (*MECHANICS, "fit_r2")}
            | {
                "breaths_fitted": counts["fitted"],
                "known_effort_subtracted": counts["subtracted"] > 0,
                "effort_estimated": 2 * counts["estimated"] > counts["fitted"] and not objection,
            },
            "effort": {
                "passive_breaths": counts["passive"],
                "active_breaths": counts["active"],
                "unknown_breaths": counts["breaths"] - counts["passive"] - counts["active"],
                "pmus_margin_cmh2o": margin_cmh2o,
            },
            "asynchronies": {name: counts[name] for name in ASYNCHRONIES},
            "warnings": warnings,
        }

    def _objection_to_fit(self) -> str:
        counts = self._counts
        fitted, total = counts["fitted"], counts["with_pressure"]
        if not counts["breaths"]:
            return "No complete breath was found, so R and C were not fitted."
        if not total:
            return "There is no airway pressure, so R and C were not fitted."
        if 2 * fitted >= total or fitted >= max(3, LEAST_SHARE * total):
            return ""
        cause = "pressure does not follow flow and volume closely enough to tell them"
        if 2 * counts["unaided"] > total:
            cause = "pressure changes too little to tell them"
        elif 2 * counts["active"] > total:
            cause = "the lung cannot be told apart from the patient's own effort"
        elif 2 * counts["well_fitted"] > total:
            cause = "an effort that passes for a softer lung cannot be ruled out"
        return f"R and C are unknown: in {total - fitted} of {total} breaths, {cause}."


def _median(values: NDArray[np.float64]) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None
