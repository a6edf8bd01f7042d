"""The ventilator settings that a fitted patient keeps, so that it runs as it was ventilated."""

import numpy as np

from hil.base.errors import InputError
from hil.base.settings import Table, checked
from hil.logs.context import LogContext
from hil.research.fitting.job import Job
from hil_models.equipment.settings import VentilatorSettings

_SQUARE_FLOW = 0.9
"""Under volume control, median inspiratory flow is at least this share of its peak."""


def ventilator_settings(job: Job, fitted: Table) -> Table:
    """Those that the log recorded, and otherwise those of the model's fit or of the waveforms."""
    recorded = LogContext(job.recording).settings_at(float(job.breaths["onset_s"][0]))
    settings = _measured(job) | fitted | dict(recorded.values)
    if "vt_ml" in recorded.values and "above_peep_cmh2o" not in recorded.values and not fitted:
        settings["mode"] = "vc"
    settings |= recorded.dials
    # What the model's own parameters say is not repeated, so that a change to them takes effect.
    return {k: v for k, v in settings.items() if v != fitted.get(k) and _can_be_set(k, v)}


def _measured(job: Job) -> Table:
    breaths = job.breaths
    onset_s, ti_s = breaths["onset_s"], breaths["ventilator_ti_s"]
    if np.isfinite(ti_s + breaths["peep_cmh2o"]).mean() < 0.5:
        return {}  # No ventilator delivered these breaths.
    # A pause is the part of inspiration in which nothing flows.
    shares = np.linspace(0.02, 0.98, 49)
    middle = int(np.nanargmin(np.abs(breaths["vt_ml"] - np.median(breaths["vt_ml"])) + 0 * ti_s))
    (flow,) = job.window(onset_s[middle] + shares * ti_s[middle], "flow_ml_s")
    flowing = flow > 0.1 * np.max(flow)
    flow_s = ti_s[middle] * (shares[flowing].max(initial=0.0) + 0.02)
    settings: Table = {
        "peep_cmh2o": np.nanmedian(breaths["peep_cmh2o"]),
        "ti_s": np.nanmedian(ti_s),
    }
    is_timed = np.nanstd(ti_s) < 0.05 * settings["ti_s"] and breaths["active"].mean() < 0.5
    if flowing.any() and np.median(flow[flowing]) > _SQUARE_FLOW * np.percentile(flow, 90):
        pause_s = ti_s[middle] - flow_s
        settings |= {"mode": "vc", "vt_ml": np.median(breaths["vt_ml"])}
        settings |= {"ti_s": flow_s, "pause_s": pause_s} if pause_s > 0.1 else {}
    else:
        (paw,) = job.window(onset_s[middle] + shares * ti_s[middle], "paw_cmh2o")
        above = np.median(paw[len(paw) // 2 : -3]) - settings["peep_cmh2o"]
        settings |= {"mode": "pc" if is_timed else "psv", "above_peep_cmh2o": above}
    if is_timed:
        settings["rate_per_min"] = np.median(breaths["rate_per_min"])
    return {
        key: value if key == "mode" else float(f"{value:.3g}") for key, value in settings.items()
    }


def _can_be_set(key: str, value: object) -> bool:
    try:
        checked(VentilatorSettings, {key: value}, "")
    except InputError:
        return False
    return True
