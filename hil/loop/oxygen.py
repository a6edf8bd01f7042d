"""The ventilator's oxygen, on its way through the inspiratory limb to the patient."""

import math
from typing import Any

from hil.loop.coupling.coupling import Coupling, Setup
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.bench.virtual import VirtualBench
from hil_models.equipment.ventilator import VENTILATOR
from hil_models.records import cells, place

LIMB_SHARE = 0.15
"""The limb's volume over the piston's stroke: 450 mL for an adult, and 30 for an infant."""
BIAS_PER_S = 0.07
"""The share of the limb that the bias flow replaces each second."""
_AIR_PERCENT = 21.0
_SAME_PERCENT = 0.005
_DIAL = place(VENTILATOR, "o2_percent")
_NOTHING: dict[str, Any] = {}


class OxygenSupply:
    """Follows what the ventilator was set to or has measured, whichever changed last."""

    def __init__(self, setup: Setup, bench: VirtualBench | None) -> None:
        settings, self._patient = setup.rig.settings, setup.patient
        # What a user's controller shows need not be what it gives.
        self._link = None if bench and bench.display else setup.devices.get("ventilator")
        simulated = all(device.port == SIMULATED_PORT for device in setup.devices.values())
        self._dials = cells(bench.circuit.ventilator) if bench and simulated else None
        self._reaches = setup.rig.kind.has_ventilator and hasattr(
            self._patient, "supplied_o2_percent"
        )
        self._limb_ml = LIMB_SHARE * settings.limits.stroke_ml
        self._bias_share = BIAS_PER_S / settings.rate_hz
        self._set = self._measured = self._wanted = self._percent = _AIR_PERCENT
        self._volume_ml = 0.0
        self.tick(None)

    def tick(self, coupling: Coupling | None) -> None:
        """Wash the limb through. With no patient on the rig, it is taken to be full already."""
        if not self._reaches:
            return
        self._listen()
        volume_ml = coupling.volume_ml if coupling else 0.0
        moved_ml, self._volume_ml = volume_ml - self._volume_ml, volume_ml
        if gap := self._wanted - self._percent:
            inhaled_ml = max(0.0, moved_ml)
            gap *= math.exp(-inhaled_ml / self._limb_ml - self._bias_share) if coupling else 0.0
            self._percent = self._wanted - gap if abs(gap) > _SAME_PERCENT else self._wanted
            self._patient.supplied_o2_percent = self._percent  # type: ignore[attr-defined]

    def _listen(self) -> None:
        reported = self._link.reported if self._link else _NOTHING
        # A simulated ventilator's dial stands in where no link shows it.
        dial = self._set if self._dials is None else self._dials[_DIAL]
        setting = reported.get("settings", _NOTHING).get("o2_percent", dial)
        measured = reported.get("breath", _NOTHING).get("o2_percent", self._measured)
        if measured != self._measured and math.isfinite(measured):
            self._wanted = self._measured = measured
        if setting != self._set and math.isfinite(setting):
            self._wanted = self._set = setting
