"""The breath table: one row for each complete breath."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow as pa

    from hil.analysis.signal_faults import SignalFault

MEASURES = (
    *("onset_s", "ti_s", "te_s", "rate_per_min", "vt_ml", "vte_ml", "leak_percent", "leak_ml_s"),
    *("peak_flow_ml_s", "peak_expiratory_flow_ml_s"),
    *("pip_cmh2o", "plateau_cmh2o", "mean_paw_cmh2o", "peep_cmh2o"),
    *("r_cmh2o_s_l", "c_ml_cmh2o", "fit_r2", "tau_s", "work_j"),
    *("flow_index", "qslope_ml_s2", "vslope_ml_s", "secretion_index"),
    *("etco2_mmhg", "inspired_co2_mmhg", "pmus_peak_cmh2o", "patient_work_j"),
    *("pmus_r_cmh2o_s_l", "pmus_c_ml_cmh2o", "pmus_rest_cmh2o", "flow_offset_ml_s"),
    *("auto_peep_cmh2o", "k1_cmh2o_s_l", "k2_cmh2o_s2_l2", "margin_percent", "pmus_margin_cmh2o"),
    *("flow_lag_s", "mean_rate_per_min", "minute_volume_l_min", "triggered"),
    *("first_ineffective_s", "last_ineffective_s", "ventilator_ti_s", "leak_at_10_cmh2o_ml_s"),
    *("chest_wall_cmh2o_l", "pes_rest_cmh2o"),
)
ASYNCHRONIES = {
    "ineffective_efforts": "ineffective effort",
    "double_trigger": "double trigger",
    "auto_trigger": "auto-trigger",
    "early_cycling": "early cycling",
    "late_cycling": "late cycling",
}
_COUNT, *_FLAGS = ASYNCHRONIES
ROW = np.dtype(
    [(name, np.float64) for name in MEASURES]
    + [(_COUNT, np.int64)]
    + [
        (name, np.bool_)
        for name in (*_FLAGS, "marked", "passive", "effort_known", "active", "stacked")
    ],
    align=True,
)
COLUMNS: tuple[str, ...] = ROW.names or ()

_BLANK = np.zeros(1, ROW)
for _name in MEASURES:
    _BLANK[_name] = np.nan


def blank_rows(count: int) -> NDArray[np.void]:
    return np.repeat(_BLANK, count)


def describe_asynchronies(breath: dict[str, Any]) -> str:
    return ", ".join(words for name, words in ASYNCHRONIES.items() if breath[name])


def asynchrony_times(breath: Any) -> list[tuple[float, str]]:
    """One breath's asynchronies: a trigger at its onset, cycling where the ventilator let go.

    Ineffective efforts between a breath's first and last are taken to be evenly spaced.
    """
    onset_s = float(breath["onset_s"])
    cycle_s = onset_s + float(breath["ventilator_ti_s"])
    times = [(onset_s if "trigger" in name else cycle_s, name) for name in _FLAGS if breath[name]]
    ends_s = breath["first_ineffective_s"], breath["last_ineffective_s"]
    return times + [(each, _COUNT) for each in np.linspace(*ends_s, int(breath[_COUNT])).tolist()]


@dataclass(frozen=True, eq=False)
class BreathTable:
    """`breaths["vt_ml"]` is a column; iterating gives each breath as a dict. Unknown is NaN."""

    records: NDArray[np.void]
    simulated: bool = False
    flow_lag_s: float = 0.0
    """How far recorded flow trailed the other channels. It was corrected before measuring."""
    summary: dict[str, Any] = field(default_factory=dict)
    """The `breaths`, `mechanics`, `effort`, `asynchronies` and `warnings` of `summarise`."""
    signal_faults: tuple["SignalFault", ...] = ()
    """The stretches in which a signal could not be trusted."""

    columns = COLUMNS

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.records[column]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(COLUMNS, row, strict=True)) for row in self.records.tolist())

    @property
    def rows(self) -> list[dict[str, Any]]:
        return list(self)

    @property
    def asynchronies(self) -> list[tuple[float, str]]:
        """The time and column name of each suspected asynchrony, in order."""
        flagged = np.logical_or.reduce([self[name] > 0 for name in ASYNCHRONIES])
        return [each for row in self.records[flagged] for each in asynchrony_times(row)]

    @property
    def table(self) -> "pa.Table":
        """The breaths as an Arrow table."""
        import pyarrow as pa

        return pa.table({name: np.ascontiguousarray(self[name]) for name in COLUMNS})
