"""Signals on one time axis, wherever they came from."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow as pa

CORE_COLUMNS = ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "co2_mmhg")


@dataclass
class Recording:
    """Equal-length float columns in s, mL and cmH2O. A missing value is NaN.

    `CORE_COLUMNS` are always present and come first. Where known there are also `phase`
    (0 expiration, 1 inspiration, 2 pause), `paw_model_cmh2o`, `pmus_cmh2o`, `ppl_cmh2o` and more.
    """

    signals: dict[str, NDArray[np.float64]]
    rate_hz: float
    source: str = ""
    format: str = ""
    simulated: bool = False
    """True if any signal came from an emulator or a model. Every output must then say so."""
    metadata: dict[str, Any] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    """Each has `time_s` and `kind`."""
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        given, count = self.signals, len(self.signals["time_s"])
        core = {
            name: given[name] if name in given else np.full(count, np.nan) for name in CORE_COLUMNS
        }
        self.signals = core | given

    def __len__(self) -> int:
        return len(self.signals["time_s"])

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        return self.signals[column]

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last one's period."""
        time_s = self.signals["time_s"]
        return float(time_s[-1] - time_s[0]) + 1 / self.rate_hz if len(time_s) else 0.0

    @property
    def table(self) -> "pa.Table":
        """The signals as an Arrow table."""
        import pyarrow as pa

        return pa.table(self.signals)
