"""One whole hunt: its runs, the causes of their failures, and the files that it leaves."""

import hashlib
import shlex
import shutil
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any
from uuid import uuid4

import tomli_w

from hil.base import strict_json
from hil.base.batch import Outcome, Task, run_batch
from hil.base.errors import InputError, suggest
from hil.base.pools import WorkerDied
from hil.base.settings import Table, flatten, merge, read_toml
from hil.base.workers import Workers, seed_for
from hil.base.writing import replacing
from hil.checks.cases.case import VERSION
from hil.checks.hunting.drawing import draw_sketch
from hil.checks.hunting.draws import Draws
from hil.checks.hunting.events import EVENT_KINDS
from hil.checks.hunting.findings import Finding, HuntResult
from hil.checks.hunting.playing import HuntSetup, replay_sketch, shrink_sketch, try_sketch
from hil.checks.hunting.report import hunt_page
from hil.checks.hunting.sketch import Sketch
from hil.checks.procedures.case_runner import COMPLETED
from hil.checks.procedures.catalogue import DEFINITIONS
from hil.checks.procedures.definition import load_definition
from hil.checks.procedures.profiles import SHARED, load_profile, unconfirmed_lines
from hil.checks.procedures.standing import check_claims, standing_requirements
from hil.loop.conducting import chosen_rig, on_signals
from hil.loop.controlling import check_rig_suits_controller
from hil.records.run_folder import new_folder
from hil.rigs.rig import Rig, load_rig
from hil.simulation.controllers.interface import Controller
from hil.simulation.controllers.sources import for_workers, source_of

DEFINITION = DEFINITIONS / "hunt.toml"
ROUND = 250
"""Failures are shrunk after each round of this many runs, which keeps memory from growing."""
MOST_SHRUNK = 10
"""After this many, a failure is shrunk only if no finding has its requirement."""
_IDENTITY = "hunt.json"


def hunt(
    controller: Controller | None = None,
    *,
    runs: int = 1000,
    seed: int = 0,
    out: str | Path | None = None,
    rig: Rig | str | Path = "direct",
    profile: str | Path | None = None,
    changes: Mapping[str, Any] | None = None,
    fail_fast: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float, str], None] | None = None,
    isolate: bool = False,
) -> HuntResult:
    """Search for cases that a controller fails, and write a scenario file for each cause.

    With no `controller`, the simulated ventilator is hunted. The same hunt, given the same `out`,
    goes on from where it stopped. `changes`, `progress` and `isolate` are as for `run_check`.
    """
    if runs < 1:
        raise InputError(f"A hunt cannot make {runs} runs.", "Give 1 or more.")
    dotted, pool = flatten(changes or {}), Workers(workers, scheduler)
    own = {
        k.removeprefix("profile."): dotted.pop(k) for k in list(dotted) if k.startswith("profile.")
    }
    table, loaded = load_hunt_profile(profile, own), chosen_rig(rig, changes=dotted)
    if loaded.kind.name not in load_definition(DEFINITION).rigs:
        raise InputError(f"A hunt needs a direct or lung rig, and this is a {loaded.kind} rig.")
    check_rig_suits_controller(loaded)
    source = None if controller is None else source_of(controller, independent=True)
    portable = source and for_workers(source)
    if source and not portable:
        if scheduler:
            raise InputError(f"{source.name} cannot be sent to Dask.", "Name it as file.py:name.")
        pool = Workers(1)
    setup = HuntSetup(loaded, portable or source, table, tuple(standing_requirements(table)))
    result = HuntResult(seed, source.name if source else None, loaded.kind.name)
    result.unconfirmed = unconfirmed_lines(table)
    draw_sketch(Draws(str(seed_for(seed))), table)  # A bad seed or range is refused at once.
    identity = [seed, table, loaded.to_table(), result.controller, _digest(controller)]
    search = _Search(setup, result, _folder(out, identity), pool, isolate and bool(portable))
    search.tell = lambda text: progress(result.runs / runs, text) if progress else None
    try:
        with on_signals(_interrupt):
            search.run(runs, fail_fast)
            for number, finding in enumerate(result.findings, 1):
                search.confirm(finding, number)
    except KeyboardInterrupt:
        result.stopped = "The hunt was stopped. Run it again with the same --out to resume it."
    result.report = search.folder / "report.html"
    hunt_page(result, setup.requirements).write(result.report)
    with replacing(search.folder / "result.json") as draft:
        draft.write_text(strict_json.dumps(result.to_json(), indent=2), encoding="utf-8")
    return result


def _interrupt(reason: str) -> None:
    raise KeyboardInterrupt


def load_hunt_profile(path: str | Path | None, changes: Table) -> Table:
    """The profile of a ventilator check will do too, for its claims and limits."""
    given = read_toml(Path(path), "profile") if path else {}
    if given.get("check", "hunt") != "hunt" and given.keys() & set(SHARED):
        path, changes = None, flatten({k: given[k] for k in SHARED if k in given}) | changes
    table = load_profile(load_definition(DEFINITION), path, changes)
    check_claims(table["claims"])
    for kind in set(table["events"]) - set(EVENT_KINDS):
        raise InputError(f"The profile's events has {kind!r}.", suggest(kind, EVENT_KINDS))
    return table


def _digest(controller: Controller | None) -> str:
    """It changes when a controller's file does, or one like it in the same folder.

    A controller that has no file gets a new digest each time, as nothing shows it to be unchanged.
    """
    digest = hashlib.sha256(metadata.version("vent-hil").encode())
    if controller is not None:
        text = str(controller) if isinstance(controller, str | Path) else ""
        words = [
            text,
            text.rpartition(":")[0],
            *shlex.split(text.partition("exec:")[2], posix=False),
        ]
        files = [Path(word) for word in words if word and Path(word).is_file()]
        beside = (each.parent.glob(f"*{each.suffix}") if each.suffix else [each] for each in files)
        for file in sorted({file for found in beside for file in found if file.is_file()}):
            digest.update(file.read_bytes())
        if not files:
            return uuid4().hex
    return digest.hexdigest()


def _folder(out: str | Path | None, identity: object) -> Path:
    """The folder of this same hunt, if `out` is or holds one, or else a new one."""
    text = strict_json.dumps(identity)
    for file in (Path(out, _IDENTITY), *Path(out).glob(f"*/{_IDENTITY}")) if out else ():
        if file.is_file() and file.read_text(encoding="utf-8") == text:
            return file.parent.absolute()
    folder = new_folder(out, "hunt")
    (folder / _IDENTITY).write_text(text, encoding="utf-8")
    return folder


class _Search:
    def __init__(
        self, setup: HuntSetup, result: HuntResult, folder: Path, workers: Workers, isolate: bool
    ) -> None:
        self.setup, self.result, self.folder = setup, result, folder
        self._workers, self._isolate, self._shrunk = workers, isolate, 0
        self.tell: Callable[[str], object] = lambda text: None

    def _batch(self, tasks: Iterable[Task], saved: bool = True) -> Generator[Outcome]:
        save_in = self.folder / "runs" if saved else None
        return run_batch(tasks, self._workers, save_in=save_in, isolate=self._isolate)

    def _task(self, function: Callable[..., Any], name: str, sketch: Sketch, **more: Any) -> Task:
        arguments = {"setup": self.setup, "sketch": sketch} | more
        return Task(name, function, arguments, key=[repr(sketch), more])

    def run(self, runs: int, fail_fast: bool) -> None:
        result, profile = self.result, self.setup.profile
        (self.folder / "runs").mkdir(exist_ok=True)
        for first in range(0, runs, ROUND):
            numbers = range(first + 1, min(first + ROUND, runs) + 1)
            sketches = [draw_sketch(Draws(f"{result.seed} {n}"), profile) for n in numbers]
            tasks = (
                self._task(try_sketch, f"run {n}", s)
                for n, s in zip(numbers, sketches, strict=True)
            )
            failed = []
            with closing(self._batch(tasks)) as outcomes:
                for number, sketch, outcome in zip(numbers, sketches, outcomes, strict=False):
                    found, result.runs = _value(outcome), number
                    result.coverage.add(number, sketch, found["margins"])
                    if found["unmet"]:
                        failed.append((number, sketch, found["unmet"]))
                    self.tell(f"Runs {first + 1} to {numbers[-1]}: {len(failed)} have failed")
                    if failed and fail_fast:
                        break
            for failure in failed:
                self._explain(*failure)
            if failed and fail_fast:
                return

    def _explain(self, number: int, sketch: Sketch, unmet: list[dict[str, Any]]) -> None:
        """Count a failure under a cause that is known, or else shrink it and report a new one."""
        findings, profile = self.result.findings, self.setup.profile
        ids, first = {each["id"] for each in unmet}, unmet[0]
        known = [each for each in findings if each.explains(sketch.essentials(profile), ids)]
        if self._shrunk >= MOST_SHRUNK:
            known += [each for each in findings if each.requirements & ids]
        if not known:
            self._shrunk += 1
            self.tell(f"Shrinking run {number}: {first['id']}")
            task = self._task(shrink_sketch, f"run {number}", sketch, requirement=first["id"])
            (outcome,) = self._batch([task])
            if not isinstance(outcome.error, WorkerDied):
                smallest = outcome.result()
                sketch, ids = (
                    Sketch.from_json(smallest["sketch"]),
                    {e["id"] for e in smallest["unmet"]},
                )
                first = next(
                    (each for each in smallest["unmet"] if each["id"] == first["id"]), first
                )
            essentials = sketch.essentials(profile)
            known = [f for f in findings if _is_same_cause(f, essentials, ids)]
            if not known:
                ids.add(first["id"])
                found = Finding(
                    first["id"], first["margin"], first["reason"], sketch, number, essentials, ids
                )
                self._save_scenario(found, len(findings) + 1)
                findings.append(found)
                return
            known[0].essentials &= essentials
            known[0].requirements |= ids
        known[0].runs += 1

    def _save_scenario(self, finding: Finding, number: int) -> None:
        requirements, rig = self.setup.requirements, self.setup.rig
        table = finding.sketch.scenario(f"Finding {number}: {finding.requirement}")
        own = {k: v for k, v in rig.table.items() if k == "bench"}
        table = {"version": VERSION} | table | {"setup": merge(own, table["setup"])}
        if list(requirements) == standing_requirements():
            table = {"version": VERSION, "standing": True} | table
        else:
            table["expect"] = [each.model_dump(exclude_defaults=True) for each in requirements]
        finding.scenario = self.folder / f"finding-{number}.toml"
        command = f"hil run lung --fast --scenario {finding.scenario.name} --controller YOURS"
        notes = (" ".join(line.split()) for line in (finding.reason, command))
        with replacing(finding.scenario) as draft:
            text = "".join(f"# {line}\n" for line in notes) + tomli_w.dumps(table)
            draft.write_text(text, encoding="utf-8")

    def confirm(self, finding: Finding, number: int) -> None:
        """Replay it on `lung`. If it passes there, keep its recording on the hunt's own rig."""
        self.tell(f"Replaying finding {number}")
        folder, rig = self.folder / f"finding-{number}", self.setup.rig
        shutil.rmtree(folder, ignore_errors=True)  # From before this hunt was resumed.
        lung = load_rig("lung", changes={k: v for k, v in rig.table.items() if k == "bench"})
        for each in (lung, rig):
            arguments = {"setup": replace(self.setup, rig=each), "sketch": finding.sketch}
            task = Task(f"finding {number}", replay_sketch, arguments | {"folder": folder})
            (outcome,) = self._batch([task], saved=False)
            if isinstance(outcome.error, WorkerDied):
                finding.confirmed = each is lung and finding.requirement == COMPLETED.id
                return
            finding.replay = outcome.result()
            if any(
                e.id == finding.requirement and not e.passed for e in outcome.value.requirements
            ):
                finding.confirmed = each is lung
                return


def _is_same_cause(finding: Finding, essentials: set[str], unmet: set[str]) -> bool:
    """Shrunk cases that need the same things have one cause, whatever each of them fails."""
    shared = finding.essentials & essentials
    overlaps = bool(finding.requirements & unmet) and (
        bool(shared) or not finding.essentials or not essentials
    )
    return finding.essentials == essentials or overlaps


def _value(outcome: Outcome) -> dict[str, Any]:
    """A controller that ends its process has failed that run."""
    if isinstance(outcome.error, WorkerDied):
        unmet = {"id": COMPLETED.id, "margin": -1.0, "reason": str(outcome.error)}
        return {"unmet": [unmet], "margins": {}}
    return outcome.result()  # type: ignore[no-any-return]
