"""Does a controller of oxygen or CO2 hold its target, in every patient of a cohort?"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.base.quantities import describe
from hil.base.settings import Table
from hil.base.workers import seed_for
from hil.base.writing import replacing
from hil.checks.measures.step_response import measure_phase
from hil.checks.verdicts.measuring import Failed, Unknown, measure
from hil.checks.verdicts.plots import LIMIT_COLOUR, legend_above
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil.checks.verdicts.window import Window
from hil.patients import load_patient
from hil.patients.ranges import checked_key, checked_ranges, numbers
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.rigs.rig import Rig
from hil.simulation.controllers.port import end_tidal_mmhg
from hil_models.kernel import Floats

_OF_EACH_PHASE = ("response_time_s", "settling_time_s", "overshoot_percent", "steady_deviation")
PHASES = ("start", "step", "step back", "disturbance", "recovery", "dropout")


class Variable(NamedTuple):
    """What is controlled, and what it is controlled with."""

    label: str
    unit: str
    column: str
    sensor: str
    means: str
    means_label: str


VARIABLES = {
    "oxygen": Variable("SpO2", "%", "spo2_percent", "spo2", "fio2_percent", "Oxygen (%)"),
    "co2": Variable("EtCO2", "mmHg", "etco2_mmhg", "co2", "inspired_l_min", "Ventilation (L/min)"),
}


def prepare(rig: Rig, profile: Table, seed: int) -> tuple[Rig, Table]:
    """Draw the cohort as a Latin hypercube, so that even a small one spans each range."""
    loop, variable = profile[profile["controls"]], VARIABLES[profile["controls"]]
    base, count = load_patient(profile["patient"]), int(profile["patients"])
    ranges = checked_ranges(base, {r["key"]: (r["low"], r["high"]) for r in loop["ranges"]})
    disturbed = checked_key(base, loop["disturbance"]["key"])
    generator, columns, cohort = np.random.default_rng(seed_for(seed)), {}, []
    for key, (low, high) in ranges.items():
        shares = (generator.permutation(count) + generator.random(count)) / count
        columns[key] = low + (high - low) * shares
    for index in range(count):
        drawn = {key: float(f"{values[index]:.4g}") for key, values in columns.items()}
        usual = numbers(base.changed(drawn).parameters)[disturbed][0]
        row = {"name": f"patient-{index + 1}", "seed": seed_for(seed, index + 1), "drawn": drawn}
        cohort.append(row | {"disturbed": {disturbed: usual * loop["disturbance"]["factor"]}})
    names = {"target_key": f"target_{variable.column}", "sensor": variable.sensor}
    return rig, names | {"unit": variable.unit, "cohort": cohort}


def _each_second(recording: Recording) -> dict[str, Floats]:
    """The patient's own values, with no sensor's noise."""
    length = round(recording.rate_hz)
    count = len(recording) // length
    rows = {k: v[: count * length].reshape(count, length) for k, v in recording.signals.items()}
    time_s = np.arange(1, count + 1) * length / recording.rate_hz
    etco2 = end_tidal_mmhg(recording["time_s"], recording["co2_model_mmhg"])
    return {
        "time_s": time_s,
        "spo2_percent": rows["spo2_percent"][:, -1],
        "etco2_mmhg": etco2[length - 1 :: length],
        "fio2_percent": rows["fio2_percent"][:, -1],
        "inspired_l_min": 0.06 * np.maximum(rows["flow_ml_s"], 0.0).mean(axis=1),
    }


def _target(time_s: Floats, loop: Mapping[str, float], phase_s: float) -> Floats:
    stepped = np.ceil(time_s / phase_s) == 1 + PHASES.index("step")
    return np.where(stepped, loop["stepped_target"], loop["target"])


@measure
def control(
    window: Window, controls: str, loop: Mapping[str, float], phase_s: float
) -> dict[str, Any]:
    """Each figure is that of the worst phase."""
    trace, variable = _each_second(window.recording), VARIABLES[controls]
    kept = {"_trace": {name: column.tolist() for name, column in trace.items()}}
    time_s, value = trace["time_s"], trace[variable.column]
    if len(time_s) < len(PHASES) * phase_s - 1:
        raise Unknown("The run ended early.", kept | {"phases": {}})
    target, phases, band = _target(time_s, loop, phase_s), {}, loop["settled_within"]
    for place, name in list(enumerate(PHASES))[1:]:
        since_s = time_s - place * phase_s
        own = (since_s > 0) & (since_s <= phase_s)
        before, wanted = float(target[since_s <= 0][-1]), float(target[own][0])
        phases[name] = measure_phase(since_s[own], value[own], before, wanted, band)
    values: dict[str, Any] = {
        key: _worst([each[key] for each in phases.values() if key in each])
        for key in _OF_EACH_PHASE
    }
    oxygen, hint = trace["fio2_percent"][time_s > phase_s], ""
    if controls == "oxygen" and np.ptp(oxygen) < 0.1:
        hint = f" The oxygen stayed at {oxygen[0]:.0f} %. For CO2, set profile.controls=co2."
    for key, what in (
        ("response_time_s", "never covered 90 % of the change in"),
        ("settling_time_s", f"never settled within {band:g} of target in"),
    ):
        if never := [name for name, each in phases.items() if each.get(key) == math.inf]:
            reason = f"{variable.label} {what}: {', '.join(never)}.{hint}"
            values[key] = Failed(reason, value=math.inf)
    in_range = (np.abs(value - target) <= loop["in_range_within"])[time_s > phase_s]
    values["dropout_deviation"] = phases["dropout"]["largest_deviation"]
    return values | {"time_in_range_percent": 100 * float(in_range.mean()), "phases": phases} | kept


def _worst(values: list[float]) -> float:
    """The furthest from 0, and unknown if any is."""
    return math.nan if any(map(math.isnan, values)) else max(values, key=abs)


def finish(result: CheckResult, folder: Path) -> None:
    """Put the worst patient first, and save every patient's values."""
    result.cases.sort(key=lambda c: (not c.ran, c.passed, c.closest.margin if c.closest else 0))
    if traces := {c.name: c.details["trace"] for c in result.cases if "trace" in c.details}:
        lines = [",".join(("patient", *next(iter(traces.values())), "simulated"))] + [
            ",".join((name, *(f"{value:.6g}" for value in row), "true"))
            for name, trace in traces.items()
            for row in zip(*trace.values(), strict=True)
        ]
        with replacing(folder / "traces.csv") as draft:
            draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """The worst patient among the others, and each of that patient's phases."""
    variable, loop = VARIABLES[profile["controls"]], profile[profile["controls"]]
    if not (ranked := [case for case in cases if case.details.get("trace", {}).get("time_s")]):
        return
    figure, (top, bottom) = new_figure(2, height_in=5.5, share_x=True)
    for case in reversed(ranked):
        trace, worst = case.details["trace"], case is ranked[0]
        style: dict[str, Any] = {"color": COLOURS[0] if worst else "#b8c1cc", "linewidth": 1.2}
        minutes, means = np.array(trace["time_s"]) / 60, trace[variable.means]
        if variable.sensor == "co2":  # A second holds only part of a breath.
            window = np.hanning(31) / np.hanning(31).sum()
            means = np.convolve(np.pad(means, 15, "reflect"), window, "valid")
        top.plot(minutes, trace[variable.column], label=case.name if worst else None, **style)
        bottom.plot(minutes, means, **style)
    time_s = np.arange(1, len(PHASES) * profile["phase_s"], dtype=np.float64)
    target, within = _target(time_s, loop, profile["phase_s"]), loop["in_range_within"]
    top.plot(time_s / 60, target, "--", color=LIMIT_COLOUR, linewidth=1, label="target")
    top.fill_between(time_s / 60, target - within, target + within, alpha=0.08, label="in range")
    top.set_ylabel(f"{variable.label} ({variable.unit})")
    bottom.set(xlabel="Time (min)", ylabel=variable.means_label)
    starts = np.arange(len(PHASES)) * profile["phase_s"] / 60
    bottom.set_xticks(starts, [f"{a:g}\n{n}" for a, n in zip(starts, PHASES, strict=True)])
    legend_above(top)
    page.figure(figure, "The worst patient, with the others in grey.")
    keys = (*_OF_EACH_PHASE, "largest_deviation")
    page.heading(f"Each phase of {ranked[0].name}").table(
        ["Phase", *(describe(key).short_heading for key in keys)],
        ([name, *map(each.get, keys)] for name, each in ranked[0].values["phases"].items()),
    )
