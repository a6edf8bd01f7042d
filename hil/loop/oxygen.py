"""The ventilator's oxygen, on its way through the inspiratory limb to the patient."""

import math

from hil.loop.coupling.coupling import Coupling, Setup
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.bench.virtual import VirtualBench
from hil_models.equipment.circuit import STATE
from hil_models.equipment.pneumatics import AIR_PERCENT, BLEED_PER_S
from hil_models.records import cells, place

LIMB_SHARE = 0.15
"""The limb's volume over the piston's stroke: 450 mL for an adult, and 30 for an infant."""
_SAME_PERCENT = 0.005
_DELIVERED = place(STATE, "delivered_o2_percent")


class OxygenSupply:
    """A simulated circuit knows its oxygen. A real one's is estimated from the data link."""

    def __init__(self, setup: Setup, bench: VirtualBench | None) -> None:
        settings, self._patient = setup.rig.settings, setup.patient
        self._link = setup.devices.get("ventilator")
        simulated = all(device.port == SIMULATED_PORT for device in setup.devices.values())
        self._circuit = cells(bench.circuit.state) if bench and simulated else None
        self._reaches = setup.rig.kind.has_ventilator and hasattr(
            self._patient, "supplied_o2_percent"
        )
        self._limb_ml = LIMB_SHARE * settings.limits.stroke_ml
        self._bias_share = BLEED_PER_S / settings.rate_hz
        self._set = self._measured = self._wanted = self._percent = AIR_PERCENT
        self._volume_ml = 0.0
        self.tick(None)

    def tick(self, coupling: Coupling | None) -> None:
        """Wash the limb through. With no patient on the rig, it is taken to be full already."""
        if not self._reaches:
            return
        if self._circuit is not None:
            if (percent := self._circuit[_DELIVERED]) != self._percent:
                self._patient.supplied_o2_percent = self._percent = percent  # type: ignore[attr-defined]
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
        """Follow what the ventilator was set to or has measured, whichever changed last."""
        reported = self._link.reported if self._link else {}
        setting = reported.get("settings", {}).get("o2_percent", self._set)
        measured = reported.get("breath", {}).get("o2_percent", self._measured)
        if measured != self._measured and math.isfinite(measured):
            self._wanted = self._measured = measured
        if setting != self._set and math.isfinite(setting):
            self._wanted = self._set = setting
