"""A replay's result in words, the same on the terminal and in a report."""

from collections.abc import Mapping
from typing import Any

_SIGNALS = {"paw_cmh2o": ("Paw", "cmH2O", 1.0), "flow_ml_s": ("Flow", "L/min", 0.06)}
_EFFORTS = {
    "recorded": ", with the recorded effort",
    "timed": ", with its effort timed to the log's breaths",
    "own": ", with any effort on its own clock",
}


def describe_model(model: Mapping[str, Any]) -> str:
    lung = ""
    if model["r_cmh2o_s_l"] and model["c_ml_cmh2o"]:
        lung = f" (R {model['r_cmh2o_s_l']:.3g}, C {model['c_ml_cmh2o']:.3g})"
    effort = _EFFORTS.get(model["effort"], "")
    return f"{model['patient']}{lung}, driven by the log's {model['drive']}{effort}"


def describe_errors(errors: Mapping[str, Any]) -> list[tuple[str, float, str]]:
    """Label, value and unit of each measure that could be computed."""
    name, unit, scale = _SIGNALS[errors["signal"]]
    measures = (
        ("IAE", "iae_percent", "%", 1.0),
        ("RMSE", "rmse", unit, scale),
        ("R²", "r2", "", 1),
    )
    return [
        (f"{name} {label}", errors[key] * size, shown)
        for label, key, shown, size in measures
        if errors[key] is not None
    ]
