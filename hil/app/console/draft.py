"""A set-up that is being edited, and need not make sense until it is used."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hil.app.console.controls import Control
from hil.app.console.setups import (
    Wiring,
    device_controls,
    kept_options,
    rewired,
    rig_controls,
    wiring_of,
)
from hil.base.settings import flatten
from hil.loop.saved_calibration import CALIBRATION_KEYS
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil_drivers.driver import Role


@dataclass(frozen=True)
class Draft:
    """A rig, with the operator's changes to it. It never alters, so any thread may `make` it."""

    base: Rig
    wiring: dict[Role, Wiring | None]
    edits: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, rig: Rig) -> "Draft":
        """With no changes yet."""
        return cls(rig, wiring_of(rig))

    @property
    def simulated(self) -> bool:
        """Whether no device has a port."""
        return all(map(_is_simulated, self.wiring.values()))

    @property
    def emulated(self) -> bool:
        """Whether every device that has a port is on one that `hil emulate` serves."""
        devices, unchanged = self.base.settings.devices, self.wiring == wiring_of(self.base)
        return unchanged and all(d.simulated or d.port == SIMULATED_PORT for d in devices.values())

    @property
    def calibrated(self) -> bool:
        """Whether it holds any figure that calibrating measures."""
        values = flatten(self.base.table) | self.edits
        return any(values.get(key) is not None for key in CALIBRATION_KEYS)

    def edited(self, changes: dict[str, Any]) -> "Draft":
        """With dotted keys set, or by None unset."""
        return replace(self, edits=self.edits | changes)

    def saved_as(self, name: str, path: Path) -> "Draft":
        """The same set-up, now known by this name and file."""
        base = replace(
            self.base,
            settings=self.base.settings.model_copy(update={"name": name}),
            table=self.base.table | {"name": name},
            source=str(path),
        )
        return Draft(base, self.wiring, {k: v for k, v in self.edits.items() if k != "name"})

    def wired(self, role: Role, wanted: Wiring | None) -> "Draft":
        """With another device, and without what was true only of the last."""
        before, prefix = self.wiring[role], f"devices.{role}."
        same_driver = before and wanted and before.driver == wanted.driver
        stale = prefix + "simulated" if same_driver else prefix
        edits = {key: value for key, value in self.edits.items() if not key.startswith(stale)}
        if self.calibrated and not (same_driver and _is_simulated(before) == _is_simulated(wanted)):
            edits |= dict.fromkeys(CALIBRATION_KEYS)
        return Draft(self.base, self.wiring | {role: wanted}, edits)

    def device(self, role: Role) -> list[Control]:
        """The settings of a role's driver."""
        if (wanted := self.wiring[role]) is None:
            return []
        kept = flatten({"devices": {role: kept_options(self.base, role, wanted)}})
        return device_controls(role, wanted.driver, kept | self.edits)

    def pages(self) -> dict[str, list[Control]]:
        """The settings that belong to no device."""
        return {
            title: [c.holding(self.edits[c.key]) if c.key in self.edits else c for c in controls]
            for title, controls in rig_controls(self.base).items()
        }

    def make(self) -> Rig:
        """Check it. That may compile its patient, which takes seconds."""
        changes = self.edits
        if not self.simulated:
            # A real rig gets the limits that are on the screen, whatever its defaults would be.
            changes = flatten({"limits": self.base.settings.limits.model_dump()}) | changes
        return rewired(self.base, self.wiring, changes)


def _is_simulated(wiring: Wiring | None) -> bool:
    return wiring is None or wiring.port.lower() == SIMULATED_PORT
