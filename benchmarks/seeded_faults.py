"""The share of seeded faults that `hil check ventilator --rig direct` catches, and by what.

python benchmarks/seeded_faults.py [FAULT ...]          the check, on the common faults
python benchmarks/seeded_faults.py --rare [FAULT ...]   the check, on the rare faults
python benchmarks/seeded_faults.py --hunt [FAULT ...]   `hil hunt`, on the rare faults

The faults are in faulty_ventilators.py. A fault counts as caught when a requirement fails, and the
check then stops. To save time, the cases that share a word with the fault's name are run first.
The order decides which requirement is named, but not whether the fault is caught. The case that
caught it is then run on the `lung` rig, to see that the verdict is the same there.
"""

import argparse
import random
import re
import runpy
import tempfile
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path
from unittest import mock

import hil
from hil.checks.procedures.planning import prepare
from hil.reports.page import Page

SOURCE = Path(__file__).with_name("faulty_ventilators.py")
_MODULE = runpy.run_path(str(SOURCE))
FAULTS, RARE = _MODULE["FAULTS"], _MODULE["Rare"]


def likely_first(fault: str, cases: list[str]) -> list[list[str]]:
    """All the cases, in lots that grow. Unrelated cases are shuffled, so each kind comes soon."""
    words = {word.lower()[:5] for word in re.findall("[A-Z][a-z]{2,}", fault)}
    shuffled = random.Random(0).sample(cases, len(cases))
    ranked = sorted(shuffled, key=lambda case: -sum(word in case for word in words))
    return [ranked[first:last] for first, last in pairwise((0, 4, 12, 30, 70, 150, None))]


def caught_by_check(
    fault: str, lots: list[list[str]], workers: int | None = None, rig: str = "direct"
) -> str:
    """The requirements that failed in the first case to fail, and that case; or else nothing."""
    for cases in lots:
        with tempfile.TemporaryDirectory() as folder, mock.patch.object(Page, "write"):
            result = hil.run_check(
                "ventilator", rig, controller=f"{SOURCE}:{fault}", cases=cases,
                fast=True, fail_fast=True, workers=workers, out=folder,
            )  # fmt: skip
        for case in result.cases:
            if failed := [e.requirement.id for e in case.requirements if e.status == "fail"]:
                return f"{' '.join(dict.fromkeys(failed))} in {case.name}"
        if result.fault:
            return f"CONTROLLER-FAULT {result.fault}"
    return ""


def found_by_hunt(fault: str, runs: int, workers: int | None = None) -> str:
    """A finding counts only if its scenario passes with the example that has no fault."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Page, "write"):
        result = hil.hunt(
            f"{SOURCE}:{fault}", runs=runs, fail_fast=True, workers=workers, out=folder
        )
        for found in result.findings:
            sound = f"{_MODULE['EXAMPLE']}:Ventilator"
            if hil.run_scenario(
                found.scenario, "direct", controller=sound, fast=True, out=folder
            ).passed:
                replayed = "confirmed" if found.confirmed else "not confirmed"
                return f"{found.requirement} in run {found.first_run}, {replayed} on lung"
    return ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", metavar="FAULT")
    parser.add_argument("--rare", action="store_true")
    parser.add_argument("--hunt", action="store_true")
    parser.add_argument("--runs", type=int, default=1000, help="for each hunt")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    rare = given.rare or given.hunt
    names = given.faults or [n for n, each in FAULTS.items() if issubclass(each, RARE) == rare]
    cases = [case.name for case in prepare("ventilator", "direct", {}, None, None, 0, True).cases]
    tried, caught, by_requirement = Counter[str](), Counter[str](), Counter[str]()
    same = Counter[bool]()
    for name in names:
        began_s = time.perf_counter()
        if given.hunt:
            how = found_by_hunt(name, given.runs, given.workers)
        else:
            how = caught_by_check(name, likely_first(name, cases), given.workers)
            if " in " in how and not how.startswith("CONTROLLER-FAULT"):
                on_lung = caught_by_check(
                    name, [[how.rpartition(" in ")[2]]], given.workers, "lung"
                )
                same[bool(on_lung)] += 1
                how += ", and on lung" if on_lung else ", but NOT ON LUNG"
        print(f"{name:<40}{time.perf_counter() - began_s:4.0f} s  {how or 'MISSED'}", flush=True)
        tried[FAULTS[name].family] += 1
        caught[FAULTS[name].family] += bool(how)
        by_requirement.update(how.split()[:1])
    print()
    for family, count in tried.items():
        print(f"{caught[family]:3} of {count:<3} {family}")
    print("\nFirst caught by:", ", ".join(f"{k} {n}" for k, n in by_requirement.most_common()))
    if same:
        print(f"On lung, {same[True]} of the {same.total()} failing cases fail too.")
    share = 100 * caught.total() / tried.total()
    print(f"SIMULATED: {caught.total()} of {tried.total()} faults were caught ({share:.0f} %).")


if __name__ == "__main__":
    main()
