"""Results and settings in words, the same on the terminal and in a report."""

from collections.abc import Mapping
from typing import Any

from hil.base.quantities import Quantity, describe
from hil.base.settings import flatten
from hil.patients.catalogue import MODELS
from hil.reports.page import cell_text
from hil_models.effort.shapes import EFFORTS
from hil_models.equipment.modes import MODES

_EFFORT_SOURCES = {
    "recorded": ", with the recorded effort",
    "timed": ", with its effort timed to the log's breaths",
    "own": ", with any effort on its own clock",
}


def describe_model(model: Mapping[str, Any]) -> str:
    lung = ""
    if model["r_cmh2o_s_l"] and model["c_ml_cmh2o"]:
        lung = f" (R {model['r_cmh2o_s_l']:.3g}, C {model['c_ml_cmh2o']:.3g})"
    effort = _EFFORT_SOURCES.get(model["effort"], "")
    return f"{model['patient']}{lung}, driven by the log's {model['drive']}{effort}"


def describe_errors(errors: Mapping[str, Any]) -> list[tuple[str, float, str]]:
    """Label, value and unit of each measure that could be computed."""
    signal = describe(errors["signal"])
    measures = {key: describe(key) for key in ("iae_percent", "rmse", "r2")}
    measures["rmse"] = signal._replace(label="RMSE")
    return [
        (f"{signal.label} {each.label}", errors[key] * each.scale, each.unit)
        for key, each in measures.items()
        if errors[key] is not None
    ]


def describe_parameter(model: str, key: str) -> Quantity:
    """A parameter of a patient model by its title, in the unit that a patient file holds it in."""
    table, _, name = key.removeprefix("patient.").rpartition(".")
    owners: list[Any] = [MODELS[model].parameters] if model in MODELS else []
    if table == "effort":
        owners = list(EFFORTS.values())
    elif table:
        owners = [
            each.model_fields[table].annotation for each in owners if table in each.model_fields
        ]
    quantity = describe(name).as_stored
    fields = [each.model_fields[name] for each in owners if name in each.model_fields]
    label = fields[0].title if fields else quantity.label
    if table and table not in label.lower():
        label = f"{describe(table).label}: {label}"
    return quantity._replace(label=label, abbreviation="")


def describe_values(table: Mapping[str, Any]) -> dict[str, str]:
    """`{"Limits, max flow": "120 L/min"}` for `{"limits": {"max_flow_ml_s": 2000}}`."""
    described: dict[str, str] = {}
    for key, value in flatten(table).items():
        *tables, name = key.split(".")
        words, unit, scale, _ = describe(name)
        values = value if isinstance(value, list | tuple) else [value]
        text = ", ".join(_value_in_words(name, each, scale) for each in values) or "none"
        label = ", ".join([*(describe(each).label for each in tables), words])
        unit = unit * (value is not None)
        # Two keys may differ only in their units.
        described[f"{label} ({unit})" if label in described else label] = f"{text} {unit}".rstrip()
    return described


def _value_in_words(name: str, value: Any, scale: float) -> str:
    if name == "mode" and isinstance(value, str) and value in MODES:
        return MODES[value].title
    if name in ("device", "measures") and isinstance(value, str):
        return describe(value).label
    if type(value) is int and scale == 1:
        return str(value)
    return f"{value * scale:.6g}" if type(value) in (int, float) else cell_text(value)
