"""Running the checks of each model, on the presets or on changed ones."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.base.errors import InputError, suggest
from hil.base.settings import Table, flatten, nest
from hil.patients import PatientSpec, load_patient, preset_names
from hil.patients.catalogue import NAMED
from hil.research.validation.findings import Outcome, Plot

_MODELS = ("linear", "psv", "preterm", "secretion", "cardiopulmonary", "physiology")
_COST = {"cardiopulmonary": 10.0, "physiology": 10.0, "preterm": 1.5}
"""Roughly how long each model's checks take, against 1 for the rest."""


class Validation(Outcome):
    """The outcome of `validate`."""

    def write_report(self, path: str | Path) -> Path:
        """Write one self-contained HTML file."""
        from hil.research.validation.report import build_page

        return build_page(self).write(path)


def validate(
    models: Iterable[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    """Check all models, or those named. `changes` has keys such as `preterm-treated.tlc_ml`.

    A model's name in place of a preset's changes all its presets.
    """
    chosen = list(dict.fromkeys([models] if isinstance(models, str) else models or _MODELS))
    for model in chosen:
        if model not in _MODELS:
            raise InputError(f"Unknown model {model}. {suggest(model, _MODELS)}")
    result = Validation(chosen, flatten(changes or {}))
    specs = _changed_presets(chosen, nest(result.changes))
    total, done = sum(_COST.get(model, 1.0) for model in chosen), 0.0
    for model in chosen:
        for finding in importlib.import_module(f"{__package__}.{model}").check(specs.__getitem__):
            if isinstance(finding, Plot):
                result.plots.append(replace(finding, model=model))
            else:
                result.cases.append(replace(finding, model=model))
        done += _COST.get(model, 1.0)
        if progress:
            progress(done / total)
    return result


def _changed_presets(models: list[str], changes: Table) -> dict[str, PatientSpec]:
    specs = {name: load_patient(name) for name in preset_names()}
    if "physiology" not in models:
        specs = {
            name: spec for name, spec in specs.items() if spec.model in models and name not in NAMED
        }
    for target, table in changes.items():
        names = [name for name, spec in specs.items() if target in (name, spec.model)]
        if not names or not isinstance(table, Mapping):
            raise InputError(
                f"A change needs the form PRESET.KEY or MODEL.KEY, for a model that is being "
                f"checked; {target} is not one. {suggest(target, [*models, *specs])}"
            )
        for name in names:
            before, specs[name] = specs[name].to_table(), specs[name].changed(table)
            if specs[name].to_table()["effort"]["kind"] != before["effort"]["kind"]:
                raise InputError(f"{name} is validated with its paper's kind of effort. Keep that.")
    return specs
