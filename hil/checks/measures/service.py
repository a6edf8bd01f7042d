"""The service test's hooks, and the one measure that it does not share with another check."""

import numpy as np

from hil.checks.measures.accuracy import prepare
from hil.checks.results.certificate import certificate as report_page
from hil.checks.verdicts.measuring import Unknown, measure
from hil.checks.verdicts.window import Window

__all__ = ["analysed_oxygen", "prepare", "report_page"]


@measure
def analysed_oxygen(window: Window) -> float:
    """The mean of the flow analyser's oxygen cell, in per cent."""
    readings = window.recording.signals.get("flow_sensor_o2_percent", np.empty(0))
    if not np.isfinite(readings).any():
        raise Unknown(
            "The flow analyser gave no oxygen reading. To use another instrument, have the "
            "profile ask for oxygen to be typed in (`type_in.oxygen`)."
        )
    return float(np.nanmean(readings))
