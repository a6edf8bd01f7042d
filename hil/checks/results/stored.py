"""A check's result as its folder holds it. Plain folders are the only database."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from hil.base.errors import InputError
from hil.checks.verdicts.result import VERSION

RESULT, REQUEST = "result.json", "check.json"
IDENTIFIERS = ("asset", "serial_number", "device_under_test")
_DEEPEST = 3
"""How many levels of folders are searched for results."""


@dataclass(frozen=True)
class StoredResult:
    """`content` is what `hil check --json` printed."""

    folder: Path
    content: Mapping[str, Any]

    @property
    def check(self) -> str:
        return str(self.content["check"])

    @property
    def title(self) -> str:
        return str(self.content.get("title", self.check))

    @property
    def simulated(self) -> bool:
        return bool(self.content.get("simulated"))

    @property
    def headline(self) -> str:
        """PASS, FAIL, INCOMPLETE or NOT FINISHED."""
        if "verdict" in self.content:
            return str(self.content["verdict"]).partition(":")[0]
        unfinished = self.content.get("stopped") or self.content.get("fault")
        return "NOT FINISHED" if unfinished else "PASS" if self.content["passed"] else "FAIL"

    @property
    def short_verdict(self) -> str:
        """Such as `PASS (SIMULATED, some cases)`."""
        notes = ["SIMULATED"] * self.simulated + ["some cases"] * bool(self.content.get("partial"))
        return self.headline + f" ({', '.join(notes)})" * bool(notes)

    @property
    def can_resume(self) -> bool:
        return self.headline != "PASS" and (self.folder / REQUEST).is_file()

    @property
    def details(self) -> Mapping[str, Any]:
        """The rig's `[report]` table. Older results have it only in their runs."""
        runs = self.content.get("runs") or [{}]
        return self.content.get("details") or runs[0].get("rig", {}).get("report", {})  # type: ignore[no-any-return]

    @property
    def device(self) -> str:
        """What was tested, as a list or a legend names it."""
        details = self.details
        named = details.get("model") or details.get("device_under_test")
        number = details.get("asset") or details.get("serial_number")
        return ", ".join(filter(None, [named, number])) or self.content.get("controller") or ""

    @property
    def identifier(self) -> str:
        """What finds the same device's other results."""
        return next((self.details[key] for key in IDENTIFIERS if self.details.get(key)), "")

    @property
    def started(self) -> datetime:
        """In this computer's time zone."""
        for run in self.content.get("runs", ())[:1]:
            return datetime.fromisoformat(run["started_utc"]).astimezone()
        return datetime.fromtimestamp(self.folder.stat().st_mtime).astimezone()

    @property
    def cases(self) -> list[dict[str, Any]]:
        """Those in the verdict, and then those outside it."""
        return [*self.content.get("cases", ()), *self.content.get("observations", ())]


def number(value: Any) -> float:
    """A stored value, in which null stands for NaN."""
    return float(value) if isinstance(value, int | float) else math.nan


def is_check_folder(path: Path) -> bool:
    """A scenario's folder has a result too, but it is also a run."""
    has_check = (path / RESULT).is_file() or (path / REQUEST).is_file()
    return has_check and not (path / "run.json").is_file()


def read_result(path: str | Path) -> StoredResult:
    """From a check's folder, or its result.json. One that was cut off has no cases."""
    folder = Path(path).parent if Path(path).name == RESULT else Path(path)
    try:
        finished = (folder / RESULT).is_file()
        content = json.loads((folder / (RESULT if finished else REQUEST)).read_text("utf-8"))
        if content["version"] > VERSION:
            raise InputError(f"{folder} was written by a newer vent-hil.", "Upgrade vent-hil.")
        if not finished:
            kept = {key: content[key] for key in ("title", "details", "simulated")}
            content = kept | {"check": Path(content["check"]).stem, "verdict": "NOT FINISHED"}
        result = StoredResult(folder, content)
        _ = result.check, result.headline, result.started, result.device, result.cases
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        remedy = "Give the folder that a check wrote."
        raise InputError(f"{path} holds no result of a check that can be read.", remedy) from error
    return result


def find_results(folder: Path) -> list[StoredResult]:
    """Every check in a folder and the folders within it, the oldest first."""
    return sorted(_search(folder, _DEEPEST), key=lambda each: each.started)


def _search(folder: Path, depth: int) -> Iterator[StoredResult]:
    with suppress(OSError, InputError):
        if is_check_folder(folder):
            yield read_result(folder)
        elif depth and not (folder / "run.json").exists():
            for inner in sorted(each for each in folder.iterdir() if each.is_dir()):
                yield from _search(inner, depth - 1)
