"""The fidelity check on the SIMULATED bench, under each thing that a real rig does worse.

python benchmarks/fidelity.py [WORD]    runs the rows whose names hold WORD
"""

import random
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import hil

PISTON = {"device": "flow_generator"}
CALIBRATED = {"compensation.delay_s": 0.012, "compensation.lag_s": 0.01}
LATE = PISTON | {"kind": "late", "amount": 0.016}
LOST = PISTON | {"kind": "drop", "amount": 1 - 0.9 ** (1 / 68)}
"""An exchange is 68 bytes, so this spoils one in ten."""
ODRIVE = {"flow_generator.driver": "odrive", "flow_sensor": {"driver": "imt", "port": "sim"}}


def other_lungs(size: str) -> list[dict[str, object]]:
    """Seeded lungs between and beyond those of the table."""
    pick, cases = random.Random(size), []
    for number in range(24):
        small = size == "neonatal"
        r, c = (
            float(np.exp(pick.uniform(*np.log(bounds))))
            for bounds in (((10, 250), (0.5, 5)) if small else ((3, 60), (8, 100)))
        )
        rise_cmh2o = pick.uniform(8, 20)
        vt_ml = min(rise_cmh2o * c, 50 if small else 700)
        case = {"name": f"other-{number}", "r_cmh2o_s_l": r, "c_ml_cmh2o": c, "vt_ml": vt_ml}
        case |= {"peep_cmh2o": pick.choice([3, 5, 8]), "ti_s": 0.5 if small else 1.2}
        case |= {"rate_per_min": 35 if small else 12}
        cases.append(case | ({"above_peep_cmh2o": vt_ml / c} if number % 2 else {}))
    return cases


def conditions(size: str) -> dict[str, dict[str, object]]:
    return {
        "As built": {},
        "Lungs outside the table": {"profile.cases": other_lungs(size)},
        "An adapter with 16 ms of latency": {"bench.line.latency_s": 0.016},
        "Replies turn 16 ms late once armed": {"bench.faults": [LATE]},
        "One update in ten lost": {"bench.faults": [LOST]},
        "Lag 20 % above its calibration": CALIBRATED | {"bench.piston.lag_s": 0.012},
        "Lag 20 % below its calibration": CALIBRATED | {"bench.piston.lag_s": 0.008},
        "All three at once": CALIBRATED
        | {"bench.piston.lag_s": 0.012, "bench.faults": [LATE, LOST]},
        "Ten times the gas at position 0": {
            "bench.piston.residual_ml": 100 if size == "neonatal" else 2000
        },
        "No law: map version 1": {"bench.piston.map_version": 1},
        "No law: an ODrive": {f"devices.{key}": value for key, value in ODRIVE.items()},
    }


def measure(row: tuple[str, str]) -> str:
    size, name = row
    rig = "neonatal" if size == "neonatal" else "lung"
    with tempfile.TemporaryDirectory() as folder:
        changes = conditions(size)[name]
        result = hil.run_check(
            "fidelity", rig, fast=True, cases=[size], changes=changes, out=folder, workers=1
        )
    ran = [case.values for case in result.cases if "flow_error_percent" in case.values]
    flow = [each["flow_error_percent"] for each in ran] or [np.nan]
    r, c, plateau = (
        max((abs(each[f"{key}_error_percent"]) for each in ran), default=np.nan)
        for key in ("r", "c", "plateau_c")
    )
    passed, absent = sum(case.passed for case in result.cases), len(result.cases) - len(ran)
    return (
        f"{size:9}{name:36} flow {min(flow):4.1f} to {max(flow):4.1f} %, R {r:.1f}, C {c:.1f}, "
        f"plateau {plateau:.1f} %; {passed} of {len(result.cases)} pass, {absent} refused or "
        f"stopped. {result.fault or ''}"
    )


if __name__ == "__main__":
    rows = [(size, name) for size in ("adult", "neonatal") for name in conditions(size)]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(measure, [r for r in rows if "".join(sys.argv[1:]) in " ".join(r)]):
            print(line, flush=True)
