"""Does a controller of oxygen or CO2 hold its target, in every patient of a cohort?"""

import math
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from hil.base.errors import BenchFault, InputError
from hil.base.workers import Task, seed_for
from hil.base.writing import replacing
from hil.checks.procedures.check_in_progress import Attendant
from hil.checks.procedures.loop_trial import COLUMNS, Timeline, Trace, run_trial
from hil.checks.procedures.parts import interrupt
from hil.checks.procedures.plots import LIMIT_COLOUR, legend_above
from hil.checks.procedures.procedure import Procedure
from hil.checks.procedures.profiles import Count, Positive, Profile
from hil.checks.procedures.step_response import measure_phase
from hil.checks.verdicts.result import Case, Limit
from hil.loop.conducting import on_signals
from hil.patients import load_patient
from hil.patients.ranges import checked_key, checked_ranges, numbers
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.rigs.rig import Rig
from hil.simulation.controllers.harness import Harness
from hil_models.kernel import Floats
from hil_models.parameters import Parameters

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


class Range(Parameters):
    """A number of the patient that differs through the cohort."""

    key: str
    low: float
    high: float


class Disturbance(Parameters):
    """A number of the patient that is multiplied for one phase."""

    key: str
    factor: Positive


class Loop(Parameters):
    """The test of one variable, in its own unit."""

    target: Positive
    stepped_target: Positive
    settled_within: Positive
    in_range_within: Positive
    most_steady_deviation: Positive
    most_dropout_deviation: Positive
    disturbance: Disturbance
    ranges: tuple[Range, ...]

    @model_validator(mode="after")
    def _needs_an_answer(self) -> Self:
        if abs(self.stepped_target - self.target) <= 2 * self.settled_within:
            raise ValueError("the targets must differ by more than twice settled_within")
        return self


class LoopLimits(Parameters):
    """What passes, whichever the variable."""

    response_time_s: Positive
    settling_time_s: Positive
    overshoot_percent: Positive
    time_in_range_percent: Annotated[float, Field(gt=0, le=100, strict=True)]


class ClosedLoopProfile(Profile):
    """See data/closed-loop.toml."""

    controls: Literal["oxygen", "co2"]
    patient: str
    patients: Count
    phase_s: Annotated[int, Field(ge=60, le=14400, strict=True)]
    dropout_s: Annotated[int, Field(ge=1, strict=True)]
    limits: LoopLimits
    oxygen: Loop
    co2: Loop

    @model_validator(mode="after")
    def _sensor_comes_back(self) -> Self:
        if self.dropout_s > self.phase_s / 2:
            raise ValueError("dropout_s can be half of phase_s at most")
        return self


class ClosedLoop(Procedure[ClosedLoopProfile]):
    """Each patient is a task of its own, on a virtual clock."""

    profile_model = ClosedLoopProfile
    rig_kind = "lung"
    columns: ClassVar = {
        "response_time_s": "Response (s)",
        "settling_time_s": "Settling (s)",
        "overshoot_percent": "Overshoot (%)",
        "steady_deviation": "Steady deviation",
        "dropout_deviation": "Dropout deviation",
        "time_in_range_percent": "In range (%)",
    }
    method = (
        "Each simulated patient was given a step in the target and its reverse, a disturbance and "
        "its end, and a dropout of the sensor. The patient's own value is judged, without the "
        "sensor's noise. Each figure is that of the patient's worst phase, and the worst patient "
        "is first."
    )

    def __init__(self, rig: Rig, profile: ClosedLoopProfile) -> None:
        super().__init__(rig, profile)
        self._variable = VARIABLES[profile.controls]
        self._loop: Loop = getattr(profile, profile.controls)
        self._base = load_patient(profile.patient)
        given = {each.key: (each.low, each.high) for each in self._loop.ranges}
        self._ranges = checked_ranges(self._base, given)
        self._disturbed = checked_key(self._base, self._loop.disturbance.key)
        self._traces: dict[str, Trace] = {}

    def plan(self) -> list[Case]:
        """A Latin hypercube, so that even a small cohort spans each range."""
        count, generator = self.profile.patients, np.random.default_rng(seed_for(self.seed))
        drawn = {}
        for key, (low, high) in self._ranges.items():
            shares = (generator.permutation(count) + generator.random(count)) / count
            drawn[key] = low + (high - low) * shares
        return [
            Case(
                f"patient-{index + 1}",
                self.profile.controls,
                {key: float(f"{values[index]:.4g}") for key, values in drawn.items()},
            )
            for index in range(count)
        ]

    def keys_it_sets(self) -> set[str]:
        return {"bench.controller.dropout", f"bench.controller.target_{self._variable.column}"}

    def _trial(self, case: Case) -> tuple[Rig, Timeline]:
        loop, phase_s, dropout_s = self._loop, self.profile.phase_s, self.profile.dropout_s
        target = f"bench.controller.target_{self._variable.column}"
        key, dropout = f"patient.{self._disturbed}", "bench.controller.dropout"
        start = {target: loop.target, dropout: "none", "breathing.source": "patient"}
        rig = self.rig.changed(start, self._base.changed(case.settings))
        usual = numbers(rig.patient.parameters)[self._disturbed][0]
        timeline: Timeline = [
            ({target: loop.target}, phase_s),
            ({target: loop.stepped_target}, phase_s),
            ({target: loop.target}, phase_s),
            ({key: usual * loop.disturbance.factor}, phase_s),
            ({key: usual}, phase_s),
            ({dropout: self._variable.sensor}, dropout_s),
            ({dropout: "none"}, phase_s - dropout_s),
        ]
        for changes, _ in timeline:
            rig.adjusted(changes)  # A bad one is refused now, and not after minutes.
        return rig, timeline

    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        source, workers = attendant.shared_out()
        assert source is not None
        trials = [self._trial(case) for case in cases]
        with closing(Harness(source, self.rig, self.seed)) as harness:
            supervises = harness.supervises
        if supervises and self.rig.settings.bench.ventilator.mode == "external":
            raise InputError(f"{source.name} only turns dials, and mode external has none.")
        shared = {"source": source, "supervises": supervises}
        seeds = [seed_for(self.seed, int(case.name.rpartition("-")[2])) for case in cases]
        tasks: list[Task] = [
            (run_trial, shared | {"rig": rig, "timeline": timeline, "seed": seed})
            for (rig, timeline), seed in zip(trials, seeds, strict=True)
        ]
        attendant.result.runs.append(run := self._run_entry(supervises))
        try:
            with on_signals(interrupt), closing(workers.run(tasks)) as finished:
                for done, (place, trace) in enumerate(finished, 1):
                    self._assess(case := cases[place], trace)
                    run["duration_s"] += trace.rows[-1][0] if trace.rows else 0.0
                    if attendant.progress:
                        attendant.progress(done / len(cases), f"{case.name}: done")
                    if trace.fault:
                        raise BenchFault(f"{case.name}: {trace.fault}")
        finally:
            attendant.result.cases.sort(key=_badness, reverse=True)
            if self._traces:
                self._save_traces(attendant)

    def _run_entry(self, supervises: bool) -> dict[str, Any]:
        roles = ["ventilator"] if supervises else list(self.rig.settings.devices)
        return {
            "name": "traces.csv",
            "simulated": True,
            "devices": dict.fromkeys(roles, "simulated"),
            "identities": {},
            "calibration": {},
            "timing": {"missed": 0},
            "duration_s": 0.0,
            "started_utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "seed": self.seed,
            "clock": "virtual",
            "rig": self.rig.changed(patient=self._base).to_table(resolved=True),
        }

    def _save_traces(self, attendant: Attendant) -> None:
        lines = [",".join(("patient", *COLUMNS, "simulated"))] + [
            ",".join((case.name, *(f"{value:.6g}" for value in row), "true"))
            for case in attendant.result.cases
            for row in self._traces.get(case.name, Trace()).rows
        ]
        with replacing(attendant.folder / "traces.csv") as draft:
            draft.write_text("\n".join(lines) + "\n", encoding="utf-8")

    def _target(self, time_s: Floats) -> Floats:
        stepped = np.ceil(time_s / self.profile.phase_s) == 1 + PHASES.index("step")
        return np.where(stepped, self._loop.stepped_target, self._loop.target)

    def _assess(self, case: Case, trace: Trace) -> None:
        self._traces[case.name] = trace
        if trace.fault:
            case.problem, case.values = trace.fault, {"phases": {}}
            return
        loop, phase_s = self._loop, self.profile.phase_s
        time_s, value = trace["time_s"], trace[self._variable.column]
        target, phases = self._target(time_s), {}
        for place, name in list(enumerate(PHASES))[1:]:
            since_s = time_s - place * phase_s
            own = (since_s > 0) & (since_s <= phase_s)
            before, wanted = float(target[since_s <= 0][-1]), float(target[own][0])
            phases[name] = measure_phase(
                since_s[own], value[own], before, wanted, loop.settled_within
            )
        in_range = (np.abs(value - target) <= loop.in_range_within)[time_s > phase_s]
        case.values = {
            key: _worst([each[key] for each in phases.values() if key in each])
            for key in list(self.columns)[:4]
        } | {
            "dropout_deviation": phases["dropout"]["largest_deviation"],
            "time_in_range_percent": 100 * float(in_range.mean()),
            "phases": phases,
        }
        case.problem = self._never(case, trace)
        case.limits = [at for at in self._limits() if not math.isinf(case.values[at.key])]

    def _never(self, case: Case, trace: Trace) -> str | None:
        """What never happened, with what the controller was seen to do."""
        variable, said = self._variable, []
        for key, what in (
            ("response_time_s", "never covered 90 % of the change in"),
            ("settling_time_s", f"never settled within {self._loop.settled_within:g} of target in"),
        ):
            phases = [n for n, each in case.values["phases"].items() if each.get(key) == math.inf]
            if phases:
                said.append(f"{variable.label} {what}: {', '.join(phases)}.")
        if said and variable.sensor == "spo2":
            oxygen = trace["fio2_percent"][trace["time_s"] > self.profile.phase_s]
            if np.ptp(oxygen) < 0.1:
                said.append(
                    f"The oxygen stayed at {oxygen[0]:.0f} %. For a controller of CO2, set "
                    "profile.controls=co2."
                )
        return " ".join(said) or None

    def _limits(self) -> list[Limit]:
        most, loop, unit = self.profile.limits, self._loop, self._variable.unit
        steady, dropout = loop.most_steady_deviation, loop.most_dropout_deviation
        return [
            Limit("response_time_s", "The response time", "s", high=most.response_time_s),
            Limit("settling_time_s", "The settling time", "s", high=most.settling_time_s),
            Limit("overshoot_percent", "The overshoot", "%", high=most.overshoot_percent),
            Limit("steady_deviation", "The steady deviation", unit, -steady, steady),
            Limit("dropout_deviation", "The deviation in the dropout", unit, high=dropout),
            Limit("time_in_range_percent", "The time in range", "%", most.time_in_range_percent),
        ]

    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        variable, phase_min = self._variable, self.profile.phase_s / 60
        ranked = [c for c in sorted(cases, key=_badness, reverse=True) if self._traces[c.name].rows]
        if not ranked:
            return
        figure, (top, bottom) = new_figure(2, height_in=5.5, share_x=True)
        for case in reversed(ranked):
            trace, worst = self._traces[case.name], case is ranked[0]
            style: dict[str, Any] = {"color": COLOURS[0] if worst else "#b8c1cc", "linewidth": 1.2}
            minutes, means = trace["time_s"] / 60, trace[variable.means]
            if variable.sensor == "co2":  # A second holds only part of a breath.
                window = np.hanning(31) / np.hanning(31).sum()
                means = np.convolve(np.pad(means, 15, "reflect"), window, "valid")
            top.plot(minutes, trace[variable.column], label=case.name if worst else None, **style)
            bottom.plot(minutes, means, **style)
        time_s = np.arange(1, len(PHASES) * self.profile.phase_s, dtype=np.float64)
        target, within = self._target(time_s), self._loop.in_range_within
        top.plot(time_s / 60, target, "--", color=LIMIT_COLOUR, linewidth=1, label="target")
        top.fill_between(
            time_s / 60, target - within, target + within, alpha=0.08, lw=0, label="in range"
        )
        top.set_ylabel(f"{variable.label} ({variable.unit})")
        bottom.set(xlabel="Time (min)", ylabel=variable.means_label)
        starts = np.arange(len(PHASES)) * phase_min
        bottom.set_xticks(starts, [f"{a:g}\n{n}" for a, n in zip(starts, PHASES, strict=True)])
        legend_above(top)
        page.figure(figure, "The worst patient, with the others in grey.")
        keys = list(self.columns)[:4]
        page.heading(f"Each phase of {ranked[0].name}").table(
            ["Phase", *(self.columns[key] for key in keys), "Largest deviation"],
            (
                [name, *(each.get(key) for key in (*keys, "largest_deviation"))]
                for name, each in ranked[0].values["phases"].items()
            ),
        )


def _worst(values: list[float]) -> float:
    """The furthest from 0, and unknown if any is."""
    return math.nan if any(map(math.isnan, values)) else max(values, key=abs)


def _badness(case: Case) -> tuple[bool, bool, bool, float]:
    """Failures first, and then by the largest share of any limit that was used."""
    shares = [
        abs(value) / at.high if at.high < math.inf else (100 - value) / max(100 - at.low, 1e-9)
        for at in case.limits
        if not math.isnan(value := case.values[at.key])
    ]
    return case.ran, not case.passed, bool(case.problem), max(shares, default=math.inf)


PROCEDURE = ClosedLoop
