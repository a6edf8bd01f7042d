"""How well the breath analysis recovers a known lung, effort and asynchronies.

    python benchmarks/analysis.py [--cases 540] [--tuning] [--no-rig]

The recordings are simulated (see analysis_corpus.py), and the analysis is given pressure and flow
alone. Thresholds were chosen on the seeds that --tuning uses. The default seeds are others.
Exits with 1 if a target is missed. Speed with parsing, and memory, are in logs.py.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from analysis_corpus import Case, make_case

import hil
from hil.analysis.table import ASYNCHRONIES, BreathTable
from hil.testing.bench import SimulatedBench
from hil_models.kernel import Floats

FIRST_TUNING_SEED, FIRST_REPORTED_SEED = 0, 10_000
SAME_EVENT_S = 0.5
QUANTITIES = {"R": "r_cmh2o_s_l", "C": "c_ml_cmh2o", "Effort": "pmus_peak_cmh2o"}


def true_values(case: Case, breaths: BreathTable) -> dict[str, Floats]:
    """For each breath found. R is the straight line that best fits the Rohrer curve's flows."""
    rate_hz, resistances, efforts = case.recording.rate_hz, [], []
    for breath in breaths.records:
        start = round(breath["onset_s"] * rate_hz)
        stop = start + round(60 / breath["rate_per_min"] * rate_hz)
        flow = np.abs(case.lung_flow[start:stop]) / 1000
        resistances.append(case.k1 + case.k2 * np.sum(flow**3) / np.sum(flow**2))
        peak = start + int(case.pmus[start : start + round(breath["ti_s"] * rate_hz) + 1].argmin())
        while peak + 1 < stop and case.pmus[peak + 1] < case.pmus[peak]:
            peak += 1
        efforts.append(case.pmus[peak])
    compliances = np.full(len(breaths), case.c)
    return {"R": np.array(resistances), "C": compliances, "Effort": np.array(efforts)}


def matches(true_s: list[float], found_s: list[float]) -> int:
    left = list(found_s)
    for time_s in true_s:
        nearest = min(left, key=lambda each: abs(each - time_s), default=np.inf)
        if abs(nearest - time_s) <= SAME_EVENT_S:
            left.remove(nearest)
    return len(found_s) - len(left)


def count(case: Case, breaths: BreathTable) -> Counter[str]:
    counts, truth = Counter[str](), true_values(case, breaths)
    active = truth["Effort"] < -1
    for name, column in QUANTITIES.items():
        judged = active if name == "Effort" else np.ones(len(breaths), bool)
        error = np.abs(breaths[column] - truth[name])[judged]
        margin = breaths["margin_percent"] * breaths[column] / 100
        margin = breaths["pmus_margin_cmh2o"] if name == "Effort" else margin
        counts[f"{name} breaths"] += int(judged.sum())
        counts[f"{name} given"] += int(np.isfinite(error).sum())
        counts[f"{name} close"] += int(np.sum(error <= 0.2 * np.abs(truth[name][judged])))
        counts[f"{name} covered"] += int(np.sum(error <= margin[judged]))
    counts["clear"] += int(np.sum(truth["Effort"] < -2))
    counts["clear passive"] += int(np.sum(breaths["passive"] & (truth["Effort"] < -2)))
    counts["clear active"] += int(np.sum(breaths["active"] & (truth["Effort"] < -2)))
    counts["still"] += int(np.sum(truth["Effort"] == 0))
    counts["still active"] += int(np.sum(breaths["active"] & (truth["Effort"] == 0)))
    # The last breath of a recording is not complete, so nothing in it can be found.
    end_s = case.breaths[-1][0] - SAME_EVENT_S if case.breaths else np.inf
    found = breaths.asynchronies
    for name in ASYNCHRONIES:
        true_s = [each for each in case.asynchronies.get(name, []) if each < end_s]
        found_s = [time_s for time_s, kind in found if kind == name and time_s < end_s]
        counts[f"{name} true"] += len(true_s)
        counts[f"{name} found"] += len(found_s)
        counts[f"{name} both"] += matches(true_s, found_s)
    return counts


def percent(counts: Counter[str], part: str, whole: str) -> float:
    return 100 * counts[part] / counts[whole] if counts[whole] else np.nan


def score_asynchronies(total: Counter[str], title: str, has_edi: bool) -> list[str]:
    missed = []
    print(f"{title:<20}{'events':>8}{'sensitivity':>13}{'precision':>11}")
    for name, words in ASYNCHRONIES.items():
        shares = [percent(total, f"{name} both", f"{name} {each}") for each in ("true", "found")]
        print(f"{words:<20}{total[f'{name} true']:8}{shares[0]:13.1f}{shares[1]:11.1f}")
        # Pressure and flow alone are no evidence of an auto-trigger, so none is expected from them.
        judged = has_edi or name != "auto_trigger"
        missed += [words] * (judged and not all(share >= 85 for share in shares))
    return missed


def score(cases: Iterable[Case]) -> list[str]:
    """Print the scores, and give the targets that were missed."""
    by_mode, spent_s, missed = defaultdict[str, Counter[str]](Counter), 0.0, []
    hil.BreathTracker(100)
    for case in cases:
        breaths = hil.find_breaths(case.recording)
        by_mode[case.label.split(",")[0]].update(count(case, breaths))
        tracker, began_s = hil.BreathTracker(case.recording.rate_hz), time.process_time()
        tracker.feed_records(case.recording.signals)
        spent_s += time.process_time() - began_s
    total = sum(by_mode.values(), Counter[str]())
    print(
        f"{'% of breaths':<14}" + "".join(f"{n + ': given':>15}  within 20 %" for n in QUANTITIES)
    )
    for mode, counts in (by_mode | {"all": total}).items():
        cells = (
            f"{percent(counts, f'{n} given', f'{n} breaths'):15.0f}"
            f"{percent(counts, f'{n} close', f'{n} given'):13.1f}"
            for n in QUANTITIES
        )
        print(f"{mode:<14}" + "".join(cells))
    for name in QUANTITIES:
        claim = 90 if name == "Effort" else 95
        covered = percent(total, f"{name} covered", f"{name} given")
        print(f"The margin of {name} covers the truth in {covered:.0f} % (it claims {claim}).")
        missed += [name] * (not percent(total, f"{name} close", f"{name} given") >= 90)
        missed += [f"margin of {name}"] * (not abs(covered - claim) <= 5)
    print(f"Efforts over 2 cmH2O called passive: {total['clear passive']} of {total['clear']}.")
    print(f"Those efforts found: {percent(total, 'clear active', 'clear'):.0f} %.")
    print(f"Passive breaths called active: {total['still active']} of {total['still']}.")
    missed += score_asynchronies(total, "Target 85 %", False)
    speed = total["R breaths"] / spent_s
    print(f"{total['R breaths']:,} breaths, at {speed:,.0f} a processor-second (target 10,000).")
    return missed + ["speed"] * (speed < 10_000)


def score_with_edi(cases: Iterable[Case]) -> list[str]:
    total = Counter[str]()
    for case in cases:
        recording = replace(case.recording, signals=case.recording.signals | {"edi_uv": case.edi})
        total.update(count(case, hil.find_breaths(recording)))
    return [f"{each} with Edi" for each in score_asynchronies(total, "With Edi too", True)]


def score_rig() -> list[str]:
    print("The lung rig, with effort withheld (targets 20 % and 25 %)")
    missed = []
    for name in (f"psv-{number}" for number in range(1, 11)):
        with tempfile.TemporaryDirectory() as folder:
            run = SimulatedBench(Path(folder)).run(patient=name, settle_s=5, duration_s=60, seed=1)
        peak = np.nanmin(run.recording.signals.pop("pmus_cmh2o"))
        summary, lung = hil.summarise(run.recording), hil.load_patient(name).to_table()
        r = (summary["mechanics"]["r_cmh2o_s_l"] or np.nan) / lung["r_cmh2o_s_l"] - 1
        effort = (summary["breaths"]["pmus_peak_cmh2o"] or np.nan) / peak - 1
        print(f"  {name:<8} R {100 * r:+5.1f} %   effort {100 * effort:+5.1f} %")
        missed += [name] * (not (abs(r) <= 0.2 and abs(effort) <= 0.25))
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=540)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--no-rig", action="store_true")
    options = parser.parse_args()
    first = FIRST_TUNING_SEED if options.tuning else FIRST_REPORTED_SEED
    print(f"SIMULATED recordings, seeds {first} to {first + options.cases - 1}")
    cases = [make_case(first + each) for each in range(options.cases)]
    missed = score(cases) + score_with_edi(cases)
    missed += [] if options.no_rig else score_rig()
    print(f"Missed: {', '.join(missed)}." if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
