"""How much does a CPAP mask raise end-tidal CO2?"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.analysis import summarise
from hil.base.errors import InputError
from hil.base.settings import Table
from hil.checks.cases import instructions
from hil.checks.cases.case import Case
from hil.checks.cases.stage import Stage, Waits
from hil.checks.cases.steps import Step, action
from hil.checks.measures import capnometry, rebreathing_plots
from hil.checks.verdicts.measuring import Failed, Unknown, measure, median
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import Window, cut
from hil.patients import load_patient, simulate
from hil.reports.page import Page
from hil.reports.wording import describe_values
from hil.rigs.rig import Rig
from hil.rigs.roles import unreachable_pressure_reason

BENCH, SWEEP = "bench", "sweep"
RESULT_BREATHS = 3
CEILING_SHARE = 0.8
"""Of `limits.max_co2_mmhg`. A condition ends here, so that a bad mask fails and trips nothing."""
WASH_OUT_BREATHS = 60
_FITTED, _PRESSURE, _DOSE = "bench.mask.fitted", "cpap.pressure_cmh2o", "breathing.co2_ml_min"


def _resting_breath(name: str, ie_ratio: float) -> Table:
    """The piston holds the subject's resting breath, so that only the mask can raise CO2.

    At steady state a body gives off what it makes, so its slow stores need no waiting for.
    """
    patient = load_patient(name)
    resting = summarise(simulate(patient, cpap_cmh2o=0.0))["breaths"]
    if not resting["count"]:
        raise InputError(f"The subject {name} does not breathe by itself.")
    model = patient.build()
    model.settle(0.0)
    return {
        "source": "pattern",
        "vt_ml": round(resting["vt_ml"]),
        "rate_per_min": round(resting["rate_per_min"], 1),
        "ie_ratio": ie_ratio,
        "co2_ml_min": round(model.co2_output_ml_min(), 1),
    }


def prepare(rig: Rig, profile: Table, seed: int) -> tuple[Rig, Table]:
    """List the conditions: for each breather a baseline and the masks, and then any sweep."""
    pressures, pattern = profile["pressures_cmh2o"], profile["breathing"]
    breathers = {BENCH: ("linear", {"source": "pattern"} | pattern)}
    for name in profile["subjects"]["patients"] if profile["subjects"]["enabled"] else ():
        breathers[load_patient(name).name] = name, _resting_breath(name, pattern["ie_ratio"])
    conditions: list[Table] = []

    def add(group: str, name: str, pressure: float | None, **mask: float) -> None:
        prefix = "" if group in (BENCH, SWEEP) else f"{group}-"
        patient, breathing = breathers[BENCH if group == SWEEP else group]
        real = group == SWEEP and instructions.needs_operator(rig)
        row = {"name": prefix + name, "group": group, "patient": patient, "breathing": breathing}
        row |= {
            "judged": group != SWEEP,
            "needs": None if pressure is None else f"{prefix}baseline",
        }
        row["settings"] = {"mask": pressure is not None, "pressure_cmh2o": pressure or 0.0} | mask
        row["skip"] = "The sweep changes the mask, so it needs a simulated rig." * real or (
            unreachable_pressure_reason(rig.settings, pressure or 0.0)
        )
        conditions.append(row)

    for group in breathers:
        add(group, "baseline", None)
        for each in pressures:
            add(group, f"cpap-{each:g}", each)
        if group == BENCH:
            add(group, "blower-off", 0.0)
    lowest = min(
        [p for p in pressures if not unreachable_pressure_reason(rig.settings, p)] or pressures
    )
    for volume in profile["sweep"]["volumes_ml"] if profile["sweep"]["enabled"] else ():
        for vent in sorted(profile["sweep"]["vents_l_min"], reverse=True):
            add(SWEEP, f"sweep-{volume:g}ml-{vent:g}lpm", lowest, volume_ml=volume, vent_l_min=vent)
    return rig, {"conditions": conditions}


def refuse_choice(cases: Sequence[Case], skipped_because: str) -> None:
    """A pass must say something of a mask."""
    if skipped_because and not any(case.settings["pressure_cmh2o"] for case in cases):
        raise InputError("No pressure is left to test the mask at.", skipped_because)
    if not any(case.settings["mask"] for case in cases):
        raise InputError("A baseline alone says nothing of a mask.", "Choose a pressure as well.")


@action("fit_mask")
class FitMask(Step):
    """Fit the mask at a pressure, once any CO2 that a bad mask left has been washed out."""

    pressure_cmh2o: float
    volume_ml: float | None = None
    vent_l_min: float | None = None

    def perform(self, stage: Stage) -> Waits:
        settings = stage.rig.settings
        period_s = 60 / settings.breathing.rate_per_min
        if _latest_mmhg(stage, period_s) >= CEILING_SHARE * settings.limits.max_co2_mmhg:
            stage.change({_DOSE: 0.0})
            yield from _set_mask(stage, False, settings.cpap.pressure_cmh2o)
            for _ in range(WASH_OUT_BREATHS):
                yield period_s
                if _latest_mmhg(stage, period_s) <= 1.1 * stage.needed["etco2_mmhg"]:
                    break
            stage.change({_DOSE: settings.breathing.co2_ml_min})
        yield from _set_mask(stage, True, self.pressure_cmh2o)
        if mask := self.model_dump(include={"volume_ml", "vent_l_min"}, exclude_none=True):
            stage.change({"bench.mask": mask})


def _latest_mmhg(stage: Stage, period_s: float) -> float:
    latest = stage.recorded(stage.time_s - period_s)
    return capnometry.extremes(latest)[1] if latest else math.nan


def _set_mask(stage: Stage, fitted: bool, pressure_cmh2o: float) -> Waits:
    settings = stage.rig.settings
    is_ours = "cpap" in settings.devices
    if fitted != settings.bench.mask.fitted:
        if is_ours:
            stage.change({_PRESSURE: 0.0})  # An open mask holds no pressure.
        say = "Fit the mask, and check its seal." if fitted else "Take the mask off."
        yield from stage.set({_FITTED: fitted}, say)
    if not is_ours and pressure_cmh2o != settings.cpap.pressure_cmh2o:
        start = f"Set the CPAP device to {pressure_cmh2o:g} cmH2O, with no ramp, and start it."
        yield from stage.ask(start if pressure_cmh2o else "Switch the CPAP device off.")
    stage.change({_PRESSURE: pressure_cmh2o if fitted or not is_ours else 0.0})


def _approach(
    window: Window, steady: Mapping[str, float], period_s: float
) -> tuple[list[float], float, bool]:
    """Each breath's end-tidal CO2, the drift of the last few, and whether it neared the limit."""
    periods = capnometry.each_period(window.recording, period_s)
    etco2, count = [capnometry.extremes(each)[1] for each in periods], int(steady["breaths"])
    if not etco2:
        raise Unknown("Not one breath was recorded.")
    # The first breaths still hold the gas of the condition before.
    drift = (
        capnometry.drift_mmhg_min(etco2[-count:], period_s) if len(etco2) > count + 1 else math.nan
    )
    ceiling_mmhg = CEILING_SHARE * window.recording.metadata["rig"]["limits"]["max_co2_mmhg"]
    return etco2, drift, etco2[-1] >= ceiling_mmhg


@measure
def co2_has_settled(window: Window, steady: Mapping[str, float], period_s: float) -> float:
    """1 once end-tidal CO2 is steady or too high to go on, and 0 until then."""
    _, drift, too_high = _approach(window, steady, period_s)
    return float(too_high or abs(drift) <= steady["drift_mmhg_min"])


@measure
def rebreathing(
    window: Window,
    steady: Mapping[str, float],
    period_s: float,
    pressure_cmh2o: float,
    barometric_mmhg: float,
    limit_percent: float | None = None,
) -> dict[str, Any]:
    """One condition's last breaths, against the baseline's."""
    etco2, drift, too_high = _approach(window, steady, period_s)
    recording = cut(window.recording, window.to_s - steady["breaths"] * period_s, math.inf)
    last = capnometry.each_period(recording, period_s)[-1 if too_high else -RESULT_BREATHS :]
    values: dict[str, Any] = {
        "pressure_cmh2o": pressure_cmh2o,
        "paw_cmh2o": round(float(np.nanmean(recording["paw_cmh2o"])), 2) + 0.0,
        "vt_ml": median(np.ptp(breath["volume_ml"]) for breath in last),
        "etco2_mmhg": median(capnometry.extremes(breath)[1] for breath in last),
        "inspired_co2_mmhg": median(capnometry.extremes(breath)[0] for breath in last),
        "steady": not too_high and abs(drift) <= steady["drift_mmhg_min"],
        "drift_mmhg_min": drift,
        "settled_s": len(etco2) * period_s,
        "start_s": window.from_s,
        "_each_breath": etco2,
    }
    if not values["steady"]:
        late = f"End-tidal CO2 was not steady within {steady['longest_s']:g} s."
        high = "End-tidal CO2 neared the rig's limit before it was steady."
        values["drift_mmhg_min"] = Failed(high if too_high else late, value=drift)
    if baseline := window.whole.needed:
        known = baseline["etco2_mmhg"] > 0
        rise = 100 * (values["etco2_mmhg"] / baseline["etco2_mmhg"] - 1) if known else math.nan
        values |= {"rise_percent": rise, "limit_percent": limit_percent}
    else:
        values["analyser_delay_s"] = capnometry.analyser_delay_s(recording, period_s)
    delay_s = (baseline or values)["analyser_delay_s"]
    rebreathed_ml = capnometry.rebreathed_co2_ml(recording, period_s, delay_s, barometric_mmhg)
    return values | {"rebreathed_co2_ml": rebreathed_ml}


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """The approach to each steady state, the rises, and the mask."""
    cases, limit = [c for c in cases if "etco2_mmhg" in c.values], profile["limits"]["rise_percent"]
    if bench := [case for case in cases if case.group == BENCH]:
        caption = "The approach to each steady state, and the last breaths."
        page.figure(rebreathing_plots.approach(bench), caption)
    if masked := [c for c in cases if c.group != SWEEP and c.settings["pressure_cmh2o"]]:
        page.figure(rebreathing_plots.rises(masked, limit), "The rise at each pressure.")
    if swept := [case for case in cases if case.group == SWEEP]:
        caption = f"Simulated masks at {swept[0].settings['pressure_cmh2o']:g} cmH2O."
        page.figure(rebreathing_plots.sweep(swept, limit), caption)
    mask = {"Mask": profile["mask_name"] or "not named"}
    if bench:
        mask["Analyser's measured delay"] = f"{bench[0].values['analyser_delay_s']:.3f} s"
    if not instructions.needs_operator(rig):
        given = rig.settings.bench.mask.model_dump(exclude={"fitted"})
        mask |= describe_values({"simulated_mask": given})
    page.heading("Mask").key_values(mask)
