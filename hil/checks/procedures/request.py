"""What a check was asked to do. Its folder keeps this, so that it can be resumed."""

import hashlib
import json
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hil.base.errors import InputError, Remedy
from hil.base.settings import Table, flatten, read_toml
from hil.base.writing import replacing
from hil.checks.cases.case import Case
from hil.checks.procedures.catalogue import CHECKS
from hil.checks.results.stored import REQUEST
from hil.checks.verdicts.result import CheckResult
from hil.loop.conducting import chosen_rig
from hil.rigs.rig import Rig, load_rig
from hil.simulation.controllers.interface import Controller

RIG = "rig.toml"
VERSION = 1
_CONNECTION = ("port", "waveform_port", "baud", "unit_id")
"""A device's keys that may differ after a restart."""
_IDENTITY = ("asset", "serial_number", "model", "device_under_test")
_AFRESH = Remedy("Leave --resume out to start afresh.", "Start a new check instead.")


@dataclass
class Request:
    """The arguments of `run_check` that decide what is measured."""

    check: str
    rig: Rig | str | Path | None = None
    fast: bool = False
    seed: int = 0
    changes: Table = field(default_factory=dict)
    cases: Sequence[str] = ()
    profile: str | Path | None = None
    mask: str | Path | None = None
    controller: Controller | None = None
    fingerprint: str = ""
    """Of the check that is being resumed."""

    @property
    def loaded_rig(self) -> Rig:
        """The rig of a request that names one."""
        assert self.rig is not None
        return chosen_rig(self.rig)

    def save(self, folder: Path, rig: Rig, planned: CheckResult, fingerprint: str) -> None:
        """The profile and the rig are copied, so that later edits of their files change nothing."""
        own = read_toml(Path(self.profile), "profile") if self.profile else {}
        own.pop("check", None)
        changes = {key: value for key, value in self.changes.items() if key.startswith("profile.")}
        stored = {
            "version": VERSION,
            "check": self.check if self.check in CHECKS else str(Path(self.check).absolute()),
            "title": planned.title,
            "details": planned.details,
            "simulated": any(port or marked for _, marked, port in _devices(rig).values()),
            "rig_source": rig.source,
            "fast": self.fast,
            "seed": self.seed,
            "changes": flatten(own, "profile.") | changes,
            "cases": list(self.cases),
            "mask": self.mask and str(Path(self.mask).absolute()),
            "controller": str(self.controller) if isinstance(self.controller, str | Path) else None,
            "fingerprint": fingerprint,
        }
        rig.save(folder / RIG)
        with replacing(folder / REQUEST) as draft:
            draft.write_text(json.dumps(stored, indent=2, default=str), encoding="utf-8")

    def resuming(self, folder: Path) -> "Request":
        """The stored request, with the ports of this one's rig and whatever else this one gives."""
        stored = read_request(folder)
        if Path(stored["check"]).stem != Path(self.check).stem:
            raise InputError(f"{folder} holds the {Path(stored['check']).stem} check.", _AFRESH)
        rig, source = replace(load_rig(folder / RIG), source=stored["rig_source"]), self.rig
        with suppress(OSError):  # The rig's file may have been given new ports since.
            if Path(rig.source).stat().st_mtime > (folder / REQUEST).stat().st_mtime:
                source = source or rig.source
        if source:
            rig = _reconnected(rig, chosen_rig(source))
        return Request(
            self.check, rig, self.fast or stored["fast"], self.seed or stored["seed"],
            stored["changes"] | self.changes, self.cases or stored["cases"], self.profile,
            self.mask or stored["mask"], self.controller or stored["controller"],
            stored["fingerprint"],
        )  # fmt: skip

    def confirm_unchanged(self, fingerprint: str) -> None:
        """Results of different limits, rigs or controllers must not share one verdict."""
        if fingerprint != self.fingerprint:
            raise InputError(
                "The cases, the limits, the rig or the controller are not those that the check "
                "was started with, so it cannot be resumed.",
                _AFRESH,
            )


def read_request(folder: Path) -> dict[str, Any]:
    """What `Request.save` wrote."""
    try:
        stored: dict[str, Any] = json.loads((folder / REQUEST).read_text(encoding="utf-8"))
        newer = stored["version"] > VERSION
    except (OSError, ValueError, TypeError, KeyError) as error:
        remedy = f"Give the folder that a check wrote, which has a {REQUEST}."
        raise InputError(f"{folder} holds no check that can be resumed.", remedy) from error
    if newer:
        raise InputError(f"{folder} was written by a newer vent-hil.", "Upgrade vent-hil.")
    return stored


def _reconnected(rig: Rig, present: Rig) -> Rig:
    """The stored rig on the present one's ports. Report details that were blank are filled in."""
    before, now = rig.settings, present.settings
    for key in _IDENTITY:
        if (old := getattr(before.report, key)) and (new := getattr(now.report, key)) not in (
            old,
            "",
        ):
            raise InputError(f"The check was started on {old}, and this is {new}.", _AFRESH)
    if _devices(rig) != _devices(present):
        raise InputError("This rig has other devices than the check was started with.", _AFRESH)
    devices = {
        role: {key: value for key, value in table.items() if key in _CONNECTION}
        for role, table in present.table.get("devices", {}).items()
    }
    blank = {key: value for key, value in now.report.model_dump().items() if value}
    blank = {key: value for key, value in blank.items() if not getattr(before.report, key)}
    return rig.changed({"devices": devices, "report": blank})


def _devices(rig: Rig) -> dict[str, tuple[str, bool, bool]]:
    devices = rig.settings.devices.items()
    return {role: (each.driver, each.simulated, each.port == "sim") for role, each in devices}


def fingerprint_of(cases: Sequence[Case], rig: Rig, seed: int, controller: str) -> str:
    """It changes with anything that could change a result, but not with the rig's ports."""
    digest = hashlib.sha256(f"{seed} {controller} {_devices(rig)}".encode())
    settings = rig.settings.model_dump(mode="json", exclude={"devices", "report", "name"})
    stated = [case.model_dump(mode="json") for case in cases]
    digest.update(json.dumps([settings, rig.patient.to_table(), stated], sort_keys=True).encode())
    names = [controller, controller.rpartition(":")[0], *{f for c in cases for f in c.measures}]
    with suppress(ValueError):
        names += shlex.split(controller.removeprefix("exec:"), posix=False)
    for name in sorted(set(names)):
        with suppress(OSError, ValueError):
            digest.update(Path(name.strip('"')).read_bytes())
    return digest.hexdigest()
