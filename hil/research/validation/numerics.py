"""Checks that apply to any model: step size, conservation of volume, and SciPy's solution."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from hil.base.quantities import describe
from hil.patients import PatientSpec, drive
from hil.research.validation.findings import (
    Case,
    Findings,
    Panel,
    Plot,
    error_case,
    range_error,
    waveform,
)
from hil.research.validation.reference import Segments, held
from hil_models.kernel import Floats

_STEPS_S = (0.05, 0.025, 0.01, 0.005, 0.0025)
_FINE_S = 0.0005


def convergence(spec: PatientSpec) -> Findings:
    """Volume under the patient's own effort, as the step shrinks towards 0.5 ms."""

    def volume_every_50_ms(dt_s: float) -> Floats:
        patient, stride = spec.build(), round(0.05 / dt_s)
        patient.settle(0.0)
        return drive(patient, dt_s, paw_cmh2o=np.zeros(100 * stride))["volume_ml"][
            stride - 1 :: stride
        ]

    fine = volume_every_50_ms(_FINE_S)
    errors = [range_error(volume_every_50_ms(dt_s), fine) for dt_s in _STEPS_S]
    name = f"{spec.name}: volume at 10 ms against 0.5 ms"
    yield Case("convergence", name, "% of range", 0.0, errors[2], 0.5, relative=False)
    name = f"{spec.name}: error at 2.5 ms over error at 10 ms"
    yield Case("convergence", name, "", 0.0, errors[4] / max(errors[2], 1e-12), 0.5, relative=False)
    line = {spec.name: (1000.0 * np.array(_STEPS_S), errors)}
    yield Plot("convergence", "", [Panel("Step (ms)", "Error (% of range)", line, log=True)])


def against_scipy(
    spec: PatientSpec,
    solve: Callable[[Any, bool, Segments], dict[str, Floats]],
    pressures: Segments,
    flows: Segments,
) -> Findings:
    """Every mechanical signal at a 10 ms step, by pressure and by flow, and the gas held."""
    plot = Plot("stiff solver", f"{spec.name} at a 10 ms step, by pressure (top) and by flow.")
    for by_flow, given, segments in ((False, "paw_cmh2o", pressures), (True, "flow_ml_s", flows)):
        patient = cast(Any, spec.build())
        patient.settle(0.0)
        start_ml, values = patient.gas_volume_ml(), held(segments)
        ours = drive(patient, 0.01, **{given: values})
        time_s = 0.01 * np.arange(1, len(values) + 1)
        try:
            solution = solve(spec.parameters, by_flow, segments)
        except (ArithmeticError, ValueError):  # A changed preset can leave the paper's domain.
            columns = ("paw_cmh2o" if by_flow else "flow_ml_s", "volume_ml", "ppl_cmh2o")
            solution = dict.fromkeys(columns, np.full(len(values), np.nan))
        for column, exact in solution.items():
            signal = describe(column).in_sentence
            name = f"{spec.name}: {signal} by {'flow' if by_flow else 'pressure'}"
            yield error_case("stiff solver", name, ours[column], exact, 1.0)
            lines = {"ours": (time_s, ours[column]), "SciPy": (time_s, exact)}
            plot.panels.append(waveform(column, lines, references=("SciPy",)))
        if by_flow:
            lost_ml = 0.01 * values.sum() - (patient.gas_volume_ml() - start_ml)
            name = f"{spec.name}: volume pushed in, less volume gained"
            yield Case("conservation", name, "mL", 0.0, lost_ml, 1e-6, relative=False)
    yield plot
