"""The cases of a cohort: every combination of the sweeps, each with its random draws."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.base.errors import InputError
from hil.base.settings import Table, flatten
from hil.patients import PatientSpec
from hil.patients.simulation import ideal_ventilator

MOST_CASES = 1_000_000
_TABLES = ("patient", "ventilator")


class Distribution(NamedTuple):
    """`uniform` from `a` to `b`, `normal` with mean `a` and SD `b`, or `share`: within ±`a`."""

    kind: str
    a: float
    b: float = 0.0

    def limits(self, own: float) -> tuple[float, float]:
        """Two values that the model must accept."""
        if self.kind == "share":
            return own * (1.0 - self.a), own * (1.0 + self.a)
        return self.a, self.b if self.kind == "uniform" else self.a

    def draw(self, random: np.random.Generator, own: float) -> float:
        """One value, for a patient whose own value is `own`."""
        if self.kind == "normal":
            return random.normal(self.a, self.b)
        low, high = sorted(self.limits(own))
        return random.uniform(low, high)


def parse_distribution(key: str, given: str | Sequence[float]) -> Distribution:
    """`LOW:HIGH` or a pair, `normal:MEAN:SD`, or `20%` about each patient's own value."""
    text = given.strip() if isinstance(given, str) else ":".join(map(str, given))
    try:
        if text.endswith("%"):
            found = Distribution("share", float(text[:-1]) / 100.0)
        else:
            a, b = map(float, text.removeprefix("normal:").split(":"))
            found = Distribution("normal" if text.startswith("normal:") else "uniform", a, b)
        sound = {"share": found.a > 0, "normal": found.b > 0, "uniform": found.a < found.b}
        if sound[found.kind] and math.isfinite(found.a + found.b):
            return found
    except ValueError:
        pass
    raise InputError(f"Cannot vary {key} by {text!r}. Write LOW:HIGH, normal:MEAN:SD or 20%.")


def parse_sweep(key: str, given: str | Sequence[float | str]) -> list[float | str]:
    """A list, `A,B,C` or `LOW:HIGH:COUNT`."""
    refusal = InputError(f"Cannot sweep {key} over {given!r}. Write A,B,C or LOW:HIGH:COUNT.")
    if isinstance(given, str) and ":" in given:
        try:
            low, high, count = given.split(":")
            if not (2 <= int(count) <= MOST_CASES and math.isfinite(float(low) - float(high))):
                raise refusal
            return list(np.linspace(float(low), float(high), int(count)).round(12).tolist())
        except ValueError:
            raise refusal from None
    words = [str(each).strip() for each in (given.split(",") if isinstance(given, str) else given)]
    if not words or not all(words):
        raise refusal
    try:
        return [float(word) for word in words]
    except ValueError:
        return list(words)


def split(settings: Mapping[str, object]) -> tuple[Table, Table]:
    """Dotted settings as the patient's changes and the ventilator's."""
    parts: dict[str, Table] = {name: {} for name in _TABLES}
    for key, value in settings.items():
        table, _, name = key.partition(".")
        if table not in parts or not name:
            raise InputError(f"{key}: write patient.KEY or ventilator.KEY.")
        parts[table][name] = value
    return parts["patient"], parts["ventilator"]


def _checked_values(spec: PatientSpec, settings: Table) -> Table:
    """Every value with these settings applied. Raises if they are not allowed."""
    patient, ventilator = split(settings)
    spec = spec.changed(patient)
    machine = ideal_ventilator(spec, ventilator).model_dump()
    return flatten({"patient": spec.parameters.model_dump(), "ventilator": machine})


def list_cases(
    spec: PatientSpec,
    fixed: Table,
    sweeps: Mapping[str, Sequence[float | str]],
    varied: Mapping[str, Distribution],
    samples: int,
    seed: int,
) -> list[Table]:
    """Each sample keeps its draws along the sweeps, so that it is one subject throughout."""
    start = fixed | {key: values[0] for key, values in sweeps.items()}
    own = _checked_values(spec, start)
    for key, values in sweeps.items():
        for value in values[1:]:
            _checked_values(spec, start | {key: value})
    for key, distribution in varied.items():
        if distribution.kind == "share" and not isinstance(own.get(key), float):
            _checked_values(spec, start | {key: 1.0})
            raise InputError(f"{spec.name} has no {key} to take a share of. Give LOW:HIGH.")
        for value in distribution.limits(own.get(key, 0.0)):
            _checked_values(spec, start | {key: value})
    random, cases = np.random.default_rng(seed), []
    for sample in range(samples):
        drawn = {key: each.draw(random, own.get(key, 0.0)) for key, each in varied.items()}
        for point in itertools.product(*sweeps.values()):
            settings = dict(zip(sweeps, point, strict=True)) | drawn
            cases.append({"sample": sample, "settings": settings})
    return cases
