"""What a bench study measures of steady ventilation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.analysis import BreathTable
from hil.base.errors import InputError, suggest
from hil.base.settings import Table
from hil.checks.measures import accuracy
from hil.checks.verdicts.measuring import Unknown, measure, median
from hil.checks.verdicts.window import Window
from hil.rigs.kinds import KINDS
from hil.rigs.rig import Rig
from hil_drivers.gas import Gas
from hil_models.equipment.modes import MODES

_VOLUMES = (
    "vt_ml", "vte_ml", "minute_volume_l_min", "peak_flow_ml_s", "peak_expiratory_flow_ml_s",
    "leak_ml_s",
)  # fmt: skip
"""The measures that depend on the gas conditions."""


@measure
def ventilation(
    window: Window, measures: Sequence[str], lung: Mapping[str, float], unlinked_gas: Gas
) -> dict[str, Any]:
    """The median of each column of the breath table. For a flag, it is the share of breaths."""
    recording, breaths = window.recording, window.breaths
    if not len(breaths):
        raise Unknown("No whole breath was found. Check that the ventilator is running.")
    values: dict[str, Any] = {"breaths": len(breaths)}
    for key in measures:
        column = breaths[key]
        is_count = not np.issubdtype(column.dtype, np.floating)
        values[key] = float(np.mean(column)) if is_count else median(column)
    if KINDS[recording.metadata["rig"]["kind"]].has_test_lung:
        accuracy.check_test_lung(recording, lung, values)
    _, values["gas"], factor = accuracy.gas_conversion(recording, unlinked_gas)
    if math.isnan(factor):
        raise Unknown("The gas conditions of a device are unknown. Set them in the rig.", values)
    return values | {key: values[key] * factor for key in _VOLUMES if key in values}


def prepare(rig: Rig, profile: Table, seed: int) -> tuple[Rig, Table]:
    """Gives `dials`, which are the settings that the chosen mode has."""
    for key in profile["measures"]:
        if key not in BreathTable.columns:
            raise InputError(f"There is no measure {key!r}.", suggest(key, BreathTable.columns))
    given = profile["ventilator"]
    if given["mode"] not in MODES:
        raise InputError(f"There is no mode {given['mode']!r}.", suggest(given["mode"], MODES))
    names = ("mode", *MODES[given["mode"]].dials, "peep_cmh2o", "o2_percent")
    dials = {name: given[name] for name in names if name in given}
    return accuracy.prepare(rig, profile, seed)[0], {"dials": dials}
