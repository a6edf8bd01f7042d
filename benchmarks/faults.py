"""Seeded fault runs on the virtual clock, judged against the simulated circuit's true state.

    python benchmarks/faults.py [RUNS] [FIRST_SEED]

Each seed picks a rig, its drivers, a patient, its lines' delays and one or two faults. A run must
end with no limit exceeded, every actuator safe, no value recorded that no sensor produced, and a
readable recording.
"""

import random
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np

import hil
from hil.simulation.bench.faults import DeviceFaults

DURATION_S = 5.0
SAFE_WITHIN_S = 0.1
WATCHDOG_S = 0.25
PATIENTS = {
    "psv": [f"psv-{n}" for n in range(1, 11)],
    "lung": ["linear", "psv-3"],
    "cpap": ["linear"],
}
DRIVERS = {
    "psv": [{}, {"ventilator": "servo-cie"}, {"flow_sensor": "imt"}],
    "lung": [{}, {"ventilator": "servo-cie"}, {"flow_generator": "odrive", "flow_sensor": "imt"}],
    "cpap": [{}, {"co2_dosing": "alicat-modbus"}, {"cpap": "airsense10"}],
}
AMOUNTS = {
    "drop": (0.002, 0.02, 0.3, 1.0), "corrupt": (0.002, 0.02, 0.3), "split": (1, 4, 8),
    "late": (0.005, 0.03, 0.3), "drift": (-0.01, 0.001, 0.01), "offset": (20000,),
    "unplug": (None,), "stuck": (None,), "nan": (None,), "standby": (None,),
}  # fmt: skip
LATENCIES_S = (0.001, 0.001, 0.004, 0.016)
RESOLUTION = {"flow_ml_s": 1.0, "paw_cmh2o": 0.11, "co2_mmhg": 0.11, "position_ml": 0.1}
"""The coarsest step in which any protocol carries each channel."""
COMMANDS = {
    "flow_generator": "piston_command_ml_s", "cpap": "blower_command_cmh2o",
    "co2_dosing": "dosing_command_ml_min", "paw_output": "output_command_cmh2o",
}  # fmt: skip


def choose(seed: int) -> hil.Rig:
    pick = random.Random(seed)
    kind = pick.choice(list(PATIENTS))
    drivers = pick.choice(DRIVERS[kind])
    changes = {f"devices.{role}": {"driver": name, "port": "sim"} for role, name in drivers.items()}
    rig = hil.load_rig(kind, pick.choice(PATIENTS[kind]), changes)
    faults = []
    for _ in range(pick.choice((1, 1, 2))):
        device = pick.choice(list(rig.settings.devices))
        fault = pick.choice(
            [name for name in AMOUNTS if name != "standby" or device == "ventilator"]
        )
        faults.append(
            {
                "device": device,
                "kind": fault,
                "amount": pick.choice(AMOUNTS[fault]),
                "at_s": round(pick.uniform(0.2, 3.0), 3),
                "duration_s": pick.choice((0.03, 0.3, 1.0, None)),
            }
        )
    line = {"latency_s": pick.choice(LATENCIES_S), "turnaround_s": pick.choice((0.001, 0.003))}
    piston = {"map_version": pick.choice((2, 2, 1))}
    return rig.changed({"bench": {"faults": faults, "line": line, "piston": piston}})


def run_one(seed: int) -> tuple[str, list[str]]:
    """What ended the run, and everything that was wrong with it."""
    rig, wrong = choose(seed), set[str]()
    limits, sensed, sense = rig.settings.limits, {}, DeviceFaults.sense
    last_driven_s = dict.fromkeys(COMMANDS, 0.0)

    def spy(faults: DeviceFaults, sample: dict[str, float]):
        seen = sense(faults, sample)
        sensed.setdefault(faults.role, []).append((session.time_s, dict(seen)))
        return seen

    def inspect(frame: dict[str, float]) -> None:
        true = session.bench.state_now()
        bounds = {
            "paw_cmh2o": (limits.min_pressure_cmh2o, limits.max_pressure_cmh2o),
            "piston_ml_s": (-limits.max_flow_ml_s, limits.max_flow_ml_s),
            "position_ml": (1e-9, limits.stroke_ml - 1e-9),
            "dosing_ml_min": (0, limits.max_co2_ml_min),
        }
        wrong.update(
            f"{k} beyond its limit" for k, (lo, hi) in bounds.items() if not lo <= true[k] <= hi
        )
        last_driven_s.update({role: frame["time_s"] for role, k in COMMANDS.items() if true[k]})

    async def script(session: hil.Session) -> None:
        session.on_frame(inspect)
        await session.arm()
        try:
            await session.wait(DURATION_S)
        except hil.BenchFault:
            await session.clock.sleep(0.6)
            raise

    with tempfile.TemporaryDirectory() as folder, patch.object(DeviceFaults, "sense", spy):
        session = hil.Session(rig, fast=True, seed=seed, out=folder)
        try:
            hil.conduct(session, script)
        except hil.BenchFault:
            assert session.fault
        except hil.InputError:  # The patient would not be stable over these lines.
            return "refused", sorted(wrong)
        recording = hil.read(folder)
    if len(recording) != session.summary()["samples"]:
        wrong.add("the recording is short")
    # A sensor that reads beyond its protocol's range is rightly shown at full scale.
    saturated = {fault.device for fault in rig.settings.bench.faults if fault.kind == "offset"}
    wrong.update(
        _invented_values(recording, {k: v for k, v in sensed.items() if k not in saturated})
    )
    stops = [e for e in recording.events if e["kind"] == "alarm" and e["severity"] == "high"]
    if bool(stops) != bool(session.fault):
        wrong.add("the fault is not in the recording")
    if stops:
        cut_off = {
            f.device for f in rig.settings.bench.faults if f.kind in ("unplug", "drop", "corrupt")
        }
        for role, driven_s in last_driven_s.items():
            if role in cut_off and session.devices[role].actuator.watchdog_s is None:
                # Nothing can reach it. Either it was made safe later, or the operator was told.
                told = any(f"{role} did not confirm" in each for each in session.warnings)
                if told or not session.bench.state_now()[COMMANDS[role]]:
                    continue
            allowed_s = WATCHDOG_S + 0.02 if role in cut_off else SAFE_WITHIN_S
            if driven_s > stops[0]["time_s"] + allowed_s:
                wrong.add(f"{role} was still driven {driven_s - stops[0]['time_s']:.2f} s later")
        if stops[0]["name"] == "internal_error":
            wrong.add(stops[0]["message"])
    return stops[0]["name"] if stops else "ran on", sorted(wrong)


def _invented_values(recording: hil.Recording, sensed: dict) -> list[str]:
    """Columns that show, as good, a value that the sensor did not give in the second before."""
    found, time_s = [], recording["time_s"]
    for role, samples in sensed.items():
        when_s = np.array([at_s for at_s, _ in samples])
        for channel, step in RESOLUTION.items():
            shown = recording.signals.get(f"{role}_{channel}")
            if shown is None:
                continue
            given = np.array([sample[channel] for _, sample in samples])
            age_s = time_s[:, None] - when_s
            matches = (np.abs(shown[:, None] - given) <= step) & (age_s > -0.02) & (age_s < 1.0)
            as_good = np.isfinite(shown)
            for event in recording.events:
                if event["kind"] == "device_unverified" and event["device"] == role:
                    as_good &= ~((event["since_s"] <= time_s) & (time_s <= event["time_s"]))
            if count := int((as_good & ~matches.any(axis=1)).sum()):
                found.append(f"{count} values of {role}_{channel} were never sensed")
    return found


def main() -> int:
    runs, first = (int(each) for each in [*sys.argv[1:], *("1000", "0")[len(sys.argv) - 1 :]])
    endings, failures = Counter[str](), 0
    with ProcessPoolExecutor() as pool:
        seeds = range(first, first + runs)
        for seed, (ending, wrong) in zip(
            seeds, pool.map(run_one, seeds, chunksize=10), strict=True
        ):
            endings[ending] += 1
            if wrong:
                failures += 1
                faults = [
                    f.model_dump(exclude_defaults=True) for f in choose(seed).settings.bench.faults
                ]
                print(f"seed {seed}, {choose(seed).settings.kind}, {ending}: {wrong} {faults}")
    print(f"{runs} SIMULATED runs, {failures} failed. Endings: {dict(endings.most_common())}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
