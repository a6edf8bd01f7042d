"""Every preset on each SIMULATED rig that suits it, through a disconnection and back.

    python benchmarks/presets.py [WORD ...]    runs the rows that hold any WORD, such as copd

A row fails if the rig stops, if breaths do not come back, or if a linear lung's flow error is over
the limit of `hil check fidelity`.
"""

import sys
from collections.abc import Iterator

import numpy as np

import hil
from hil.base.settings import flatten
from hil.checks.measures.felt_lung import Samples
from hil.patients import PatientSpec, load_patient, preset_names

FLOW_LIMIT_PERCENT = {"adult": 5.0, "neonatal": 10.0}
NONLINEAR = (
    *("r_exp_cmh2o_s_l", "k2_cmh2o_s2_l2", "slow.share", "flow_limit.time_constant_s"),
    "upper_airway.collapsible",
)
SETTLE_S, WATCH_S, APART_S = 5.0, 10.0, 5.0


def rigs_for(spec: PatientSpec) -> Iterator[str]:
    """A mask suits only a patient who breathes, and `monitor` is for a lung that is real."""
    yield "neonatal" if spec.size == "neonatal" else "lung"
    yield from ("psv", "asl5000")
    if spec.to_table()["effort"]["kind"] != "none":
        yield "cpap"


def flow_error_percent(spec: PatientSpec, run: hil.Recording) -> float:
    """From the measured signals and the dialled R, C and effort. NaN unless the lung is linear."""
    values = flatten(spec.to_table())
    if spec.model not in ("linear", "infant", "psv") or any(values[key] for key in NONLINEAR):
        return np.nan
    across = run["paw_cmh2o"] - run["pmus_cmh2o"]
    samples = Samples(run["time_s"], across, run["flow_ml_s"], run["volume_ml"])
    return samples.flow_error_percent(values["r_cmh2o_s_l"], values["c_ml_cmh2o"])


def measure(spec: PatientSpec, rig: str) -> tuple[bool, str]:
    async def script(session: hil.Session) -> list[hil.Recording]:
        await session.arm()
        await session.wait(SETTLE_S)
        before = await session.collect(WATCH_S)
        if rig != "psv":  # It has no gas, and so no circuit to part.
            session.change({"bench.disconnected": True})
            await session.wait(APART_S)
            session.change({"bench.disconnected": False})
            await session.wait(SETTLE_S)
        return [before, await session.collect(WATCH_S)]

    # Asleep at a low pressure, `osa` would have no breaths to compare.
    changes = {"bench.ventilator.peep_cmh2o": 8.0} if (spec.name, rig) == ("osa", "lung") else {}
    try:
        session = hil.Session(hil.load_rig(rig, spec, changes), fast=True, record=False)
        runs = hil.conduct(session, script)
    except (hil.BenchFault, hil.InputError) as error:
        return False, str(error)
    before, after = (float(np.nanstd(run["flow_ml_s"])) for run in runs)
    errors = [
        flow_error_percent(spec, run) if rig in ("lung", "neonatal", "cpap") else np.nan
        for run in runs
    ]
    spread = 5 if spec.to_table()["drive"]["enabled"] else 2  # A reflex makes breaths wax and wane.
    passed = (
        1 / spread < after / before < spread and not max(errors) > FLOW_LIMIT_PERCENT[spec.size]
    )
    shown = "" if np.isnan(errors[0]) else f"; flow error {errors[0]:.1f}, then {errors[1]:.1f} %"
    return passed, f"RMS flow {before:.0f}, then {after:.0f} mL/s{shown}"


if __name__ == "__main__":
    failed = 0
    for spec in map(load_patient, preset_names()):
        for rig in rigs_for(spec):
            label = f"{spec.name:18}{rig:9}"
            if not sys.argv[1:] or any(word in label for word in sys.argv[1:]):
                passed, text = measure(spec, rig)
                failed += not passed
                print(f"{label}{'ok    ' if passed else 'FAILED'} {text}", flush=True)
    sys.exit(bool(failed))
