"""A mask as a file: its volume, its vent curve and its anti-asphyxia valve."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from hil.base.errors import InputError
from hil.base.settings import checked, read_toml
from hil.checks.cases import instructions
from hil.checks.cases.requirement import NotNegative, Positive
from hil.rigs.rig import Rig
from hil_models.equipment.settings import MaskSettings
from hil_models.parameters import Parameters

ORIFICE_EXPONENT = 0.5
REFERENCE_CMH2O = 4.0
LARGEST_MISFIT = 0.1


class Vent(Parameters):
    """Points of the maker's pressure-flow curve."""

    pressure_cmh2o: tuple[Positive, ...] = Field(min_length=1)
    flow_l_min: tuple[NotNegative, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.pressure_cmh2o) != len(self.flow_l_min):
            raise ValueError("give one flow_l_min for each pressure_cmh2o")
        if len(set(self.pressure_cmh2o)) < len(self.pressure_cmh2o):
            raise ValueError("give each pressure_cmh2o once")
        self.power_law()
        return self

    def power_law(self) -> tuple[float, float]:
        """The flow at 4 cmH2O and the exponent. One point is taken as a plain orifice's."""
        flow, pressure = np.array(self.flow_l_min), np.array(self.pressure_cmh2o) / REFERENCE_CMH2O
        exponent = ORIFICE_EXPONENT
        if not flow.any():
            return 0.0, exponent
        if flow.all():
            if len(flow) > 1:
                slope = np.polyfit(np.log(pressure), np.log(flow), 1)[0]
                exponent = float(np.clip(round(slope, 6), 0.0, 1.0))
            at_reference = float(np.exp(np.mean(np.log(flow / pressure**exponent))))
            if np.abs(at_reference * pressure**exponent / flow - 1).max() <= LARGEST_MISFIT:
                return at_reference, exponent
        raise ValueError(
            "no flow that rises as a power of pressure is within 10 % of these points. Check them"
        )


class Valve(Parameters):
    """An anti-asphyxia valve, which opens the mask to the room when the blower stops."""

    opens_below_cmh2o: Positive = 1.0
    resistance_cmh2o_s_l: Positive = 1.0


class Mask(Parameters):
    """A mask file. One with no `[valve]` table has no valve."""

    name: str = Field("", max_length=200)
    volume_ml: Positive
    hose_ml: NotNegative = MaskSettings().hose_ml
    vent: Vent
    valve: Valve | None = None

    def settings(self) -> dict[str, Any]:
        """The keys of a rig's `[bench.mask]`."""
        vent_l_min, exponent = self.vent.power_law()
        valve = self.valve or Valve()
        return {
            "volume_ml": self.volume_ml,
            "hose_ml": self.hose_ml,
            "vent_l_min": vent_l_min,
            "vent_exponent": exponent,
            "valve": self.valve is not None,
            "valve_opens_cmh2o": valve.opens_below_cmh2o,
            "valve_cmh2o_s_l": valve.resistance_cmh2o_s_l,
        }


def with_mask(rig: Rig, path: Path, overriding: Mapping[str, Any]) -> tuple[str, Rig]:
    """The mask's name, and the rig with that mask on its simulated bench, if it has one."""
    mask = checked(Mask, read_toml(path, "mask"), str(path))
    settings = mask.settings()
    checked(MaskSettings, settings, str(path))
    if not instructions.needs_operator(rig):
        keys = {f"bench.mask.{key}": value for key, value in settings.items()}
        rig = rig.changed({key: overriding.get(key, value) for key, value in keys.items()})
    elif any(device.fallback == "simulated" for device in rig.settings.devices.values()):
        raise InputError('A mask file cannot be used on a rig with fallback = "simulated".')
    return mask.name or path.stem, rig
