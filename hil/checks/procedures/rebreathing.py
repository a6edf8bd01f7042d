"""How much does a CPAP mask raise end-tidal CO2?"""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hil.analysis import summarise
from hil.base.errors import InputError
from hil.checks.procedures import capnometry, rebreathing_plots
from hil.checks.procedures.check_in_progress import Attendant, is_all_simulated
from hil.checks.procedures.mask_bench import Dwell, MaskBench, Steady
from hil.checks.procedures.procedure import Procedure
from hil.checks.procedures.profiles import NotNegative, Positive, Profile
from hil.checks.verdicts.result import Case, Limit, median
from hil.loop.session import Session
from hil.patients import load_patient, simulate
from hil.reports.page import Page
from hil.reports.wording import describe_values
from hil.rigs.rig import Rig
from hil.rigs.roles import beyond_the_blower
from hil_models.parameters import Parameters

BENCH, SWEEP = "bench", "sweep"
RESULT_BREATHS = 3


class RiseLimits(Parameters):
    """The largest rises that pass."""

    rise_percent: Positive
    blower_off_rise_percent: Positive
    enforce_blower_off: bool


class Pattern(Parameters):
    """These take the place of the rig's `[breathing]` table."""

    vt_ml: Positive
    rate_per_min: Positive
    ie_ratio: Positive
    co2_ml_min: Positive


class SetupLimits(Parameters):
    """What shows that the bench was not as the procedure asked."""

    pressure_cmh2o: Positive
    baseline_inspired_mmhg: Positive
    lowest_baseline_mmhg: NotNegative


class Subjects(Parameters):
    """Patients that take the pattern's place."""

    enabled: bool
    patients: tuple[str, ...]


class Sweep(Parameters):
    """A grid of simulated masks."""

    enabled: bool
    volumes_ml: tuple[Annotated[float, Field(ge=1, le=2000, strict=True)], ...]
    vents_l_min: tuple[Annotated[float, Field(ge=0, le=200, strict=True)], ...]


class RebreathingProfile(Profile):
    """See data/rebreathing.toml."""

    mask_name: str = ""
    pressures_cmh2o: tuple[Annotated[float, Field(gt=0, le=30, strict=True)], ...] = Field(
        min_length=1
    )
    barometric_mmhg: Annotated[float, Field(ge=400, le=850)]
    limits: RiseLimits
    breathing: Pattern
    steady: Steady
    setup: SetupLimits
    subjects: Subjects
    sweep: Sweep


class Rebreathing(Procedure[RebreathingProfile]):
    """Each group of cases is one session, which starts with its own baseline."""

    profile_model = RebreathingProfile
    rig_kind = "cpap"
    columns: ClassVar = {
        "paw_cmh2o": "Pressure (cmH2O)",
        "vt_ml": "Vt (mL)",
        "etco2_mmhg": "End-tidal (mmHg)",
        "rise_percent": "Rise (%)",
        "limit_percent": "Limit (%)",
        "rebreathed_co2_ml": "Rebreathed CO2 (mL)",
        "settled_s": "Time (s)",
    }
    method = (
        "A piston dosed with CO2 breathed with no mask, then through the mask at each pressure and "
        "with the blower off, each until end-tidal CO2 was steady. The rise is over the baseline. "
        "Rebreathed CO2 is per breath, after allowing for the analyser's measured delay."
    )

    def __init__(self, rig: Rig, profile: RebreathingProfile) -> None:
        super().__init__(rig, profile)
        for role in ("co2_analyser", "co2_dosing"):
            if role not in rig.settings.devices:
                raise InputError(f"{rig.source}: this check needs a [devices.{role}] table.")
        breathing = {"source": "pattern", **profile.breathing.model_dump()}
        self._rigs = {BENCH: rig.changed({"breathing": breathing}, "linear")}
        for patient in profile.subjects.patients if profile.subjects.enabled else ():
            self._add_subject(patient)
        self._dwells: dict[str, Dwell] = {}

    def _add_subject(self, name: str) -> None:
        """The piston holds the subject's resting breath, so that only the mask can raise CO2.

        At steady state a body gives off what it makes, so its slow stores need no waiting for.
        """
        patient = load_patient(name)
        resting = summarise(simulate(patient, cpap_cmh2o=0.0))["breaths"]
        if not resting["count"]:
            raise InputError(f"The subject {name} does not breathe by itself.")
        model = patient.build()
        model.settle(0.0)
        breathing = {
            "source": "pattern",
            "vt_ml": round(resting["vt_ml"]),
            "rate_per_min": round(resting["rate_per_min"], 1),
            "ie_ratio": self.profile.breathing.ie_ratio,
            "co2_ml_min": round(model.co2_output_ml_min(), 1),
        }
        self._rigs[patient.name] = self.rig.changed({"breathing": breathing}, patient)

    def plan(self) -> list[Case]:
        profile, cases = self.profile, []
        conditions = [
            ("baseline", False, 0.0),
            *((f"cpap-{each:g}", True, each) for each in profile.pressures_cmh2o),
        ]
        for group in self._rigs:
            prefix = "" if group == BENCH else f"{group}-"
            fault = [("blower-off", True, 0.0)] if group == BENCH else []
            cases += [
                Case(prefix + name, group, {"mask": mask, "pressure_cmh2o": pressure})
                for name, mask, pressure in (*conditions, *fault)
            ]
        settings = self.rig.settings
        given = [each for each in profile.pressures_cmh2o if not beyond_the_blower(settings, each)]
        lowest = {"mask": True, "pressure_cmh2o": min(given or profile.pressures_cmh2o)}
        for volume in profile.sweep.volumes_ml if profile.sweep.enabled else ():
            for vent in sorted(profile.sweep.vents_l_min, reverse=True):
                swept = lowest | {"volume_ml": volume, "vent_l_min": vent}
                cases.append(Case(f"sweep-{volume:g}ml-{vent:g}lpm", SWEEP, swept, False))
        return cases

    def obstacle(self, case: Case) -> str | None:
        if case.group == SWEEP and not is_all_simulated(self.rig):
            return "The sweep changes the mask, so it needs a simulated rig."
        return beyond_the_blower(self.rig.settings, case.settings["pressure_cmh2o"])

    def prerequisites(self, chosen: Sequence[Case]) -> list[str]:
        return ["baseline" if c.group in (BENCH, SWEEP) else f"{c.group}-baseline" for c in chosen]

    def parts(self, cases: Sequence[Case]) -> list[list[Case]]:
        """Each subject has a baseline of its own, and the sweep shares the bench's."""
        lots: dict[str, list[Case]] = {}
        for case in cases:
            lots.setdefault(BENCH if case.group == SWEEP else case.group, []).append(case)
        alone = any(len(lot) == 1 for lot in lots.values())
        return [list(cases)] if alone else list(lots.values())

    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        skipped = attendant.result.skipped
        if skipped and not any(case.settings["pressure_cmh2o"] for case in cases):
            raise InputError(f"No pressure is left to test the mask at. {skipped[0].problem}")
        if not any(case.settings["mask"] for case in cases):
            raise InputError("A baseline alone says nothing of a mask. Choose a pressure as well.")
        for group, rig in self._rigs.items():
            groups = (BENCH, SWEEP) if group == BENCH else (group,)
            if members := [case for case in cases if case.group in groups]:
                self._perform_group(attendant, rig, group, members)

    def _perform_group(
        self, attendant: Attendant, rig: Rig, label: str, cases: Sequence[Case]
    ) -> None:
        period_s, baseline = 60 / rig.settings.breathing.rate_per_min, cases[0]

        async def script(session: Session) -> None:
            bench = MaskBench(attendant, session, self.profile.steady, period_s)
            await bench.start()
            for case in cases:
                self._dwells[case.name] = dwell = await bench.run(case)
                self._assess(case, dwell, baseline, period_s)
                if not baseline.passed:
                    break
                if case is not baseline:
                    self._limit_mask(attendant, case, baseline.values["etco2_mmhg"])

        attendant.conduct(rig, label, script)

    def _assess(self, case: Case, dwell: Dwell, baseline: Case, period_s: float) -> None:
        profile, recording = self.profile, dwell.recording
        self.recordings[case.name] = recording
        last = list(dwell.last_breaths)[-1 if dwell.ended == "ceiling" else -RESULT_BREATHS :]
        values = case.values = {
            "pressure_cmh2o": case.settings["pressure_cmh2o"],
            "paw_cmh2o": round(float(np.nanmean(recording["paw_cmh2o"])), 2) + 0.0,
            "vt_ml": median(np.ptp(breath["volume_ml"]) for breath in last),
            "etco2_mmhg": median(capnometry.extremes(breath)[1] for breath in last),
            "inspired_co2_mmhg": median(capnometry.extremes(breath)[0] for breath in last),
            "steady": dwell.ended == "steady",
            "settled_s": len(dwell.etco2_mmhg) * period_s,
            "start_s": dwell.start_s,
        }
        if case is baseline:
            values["analyser_delay_s"] = capnometry.analyser_delay_s(recording, period_s)
        values["rebreathed_co2_ml"] = capnometry.rebreathed_co2_ml(
            recording, period_s, baseline.values["analyser_delay_s"], profile.barometric_mmhg
        )
        case.problem = {
            "ceiling": "End-tidal CO2 neared the rig's limit before it was steady.",
            "timeout": f"End-tidal CO2 was not steady within {profile.steady.longest_s:g} s.",
        }.get(dwell.ended)
        least, advice = profile.setup.lowest_baseline_mmhg, "CO2 may not be reaching the piston."
        case.limits = [Limit("etco2_mmhg", "End-tidal CO2", "mmHg", low=least, advice=advice)]
        if case is baseline:
            most, advice = profile.setup.baseline_inspired_mmhg, "The mask may be on."
            case.limits.append(
                Limit("inspired_co2_mmhg", "Inspired CO2", "mmHg", high=most, advice=advice)
            )

    def _limit_mask(self, attendant: Attendant, case: Case, baseline_mmhg: float) -> None:
        limits, values, set_cmh2o = self.profile.limits, case.values, case.values["pressure_cmh2o"]
        margin, advice = self.profile.setup.pressure_cmh2o, "Check seal and blower."
        low, high = set_cmh2o - margin, set_cmh2o + margin
        case.limits.append(Limit("paw_cmh2o", "Mean pressure", "cmH2O", low, high, advice=advice))
        rise = 100 * (values["etco2_mmhg"] / baseline_mmhg - 1) if baseline_mmhg > 0 else math.nan
        most = limits.rise_percent if set_cmh2o else limits.blower_off_rise_percent
        values["rise_percent"] = rise
        if set_cmh2o or limits.enforce_blower_off:
            values["limit_percent"] = most
            case.limits.append(Limit("rise_percent", "The rise in end-tidal CO2", "%", high=most))
        elif rise > most and not case.problem:
            attendant.warn(
                f"With the blower off the rise was {rise:.0f} %, above the assumed {most:g} %. "
                "That decides the verdict only with the profile's limits.enforce_blower_off = true."
            )

    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        bench = [case for case in cases if case.group == BENCH]
        if bench:
            trend = {case.name: self._dwells[case.name].etco2_mmhg for case in bench}
            figure = rebreathing_plots.approach(bench, trend, self.recordings)
            page.figure(figure, "The approach to each steady state, and the last breaths.")
        limit = self.profile.limits.rise_percent
        if masked := [c for c in cases if c.group != SWEEP and c.settings["pressure_cmh2o"]]:
            page.figure(rebreathing_plots.rises(masked, limit), "The rise at each pressure.")
        if swept := [case for case in cases if case.group == SWEEP]:
            caption = f"Simulated masks at {swept[0].settings['pressure_cmh2o']:g} cmH2O."
            page.figure(rebreathing_plots.sweep(swept, limit), caption)
        mask = {"Mask": self.profile.mask_name or "not named"}
        if bench:
            mask["Analyser's measured delay"] = f"{bench[0].values['analyser_delay_s']:.3f} s"
        if is_all_simulated(self.rig):
            given = self.rig.settings.bench.mask.model_dump(exclude={"fitted"})
            mask |= describe_values({"simulated_mask": given})
        page.heading("Mask").key_values(mask)


PROCEDURE = Rebreathing
