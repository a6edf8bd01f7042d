"""The gas in a piston's cylinder, which is part of the lung that the ventilator fills."""

from hil.rigs.rig import Rig
from hil_drivers.lung_law import NO_CYLINDER, Cylinder
from hil_models.equipment.piston import CMH2O_PER_MMHG

RESIDUAL_STROKES = 1 / 15
"""The documented piston leaves 10 mm of its cylinder beyond a stroke of 150 mm."""


def cylinder_of(rig: Rig, simulated: bool) -> Cylinder:
    """A blower holds the pressure on a mask nearly constant, so there the gas is not counted."""
    settings = rig.settings
    if not rig.kind.has_sealed_piston or (simulated and not settings.bench.piston.compressible):
        return NO_CYLINDER
    residual_ml = settings.compensation.residual_ml
    if residual_ml is None:
        usual_ml = RESIDUAL_STROKES * settings.limits.stroke_ml
        residual_ml = settings.bench.piston.residual_ml if simulated else usual_ml
    return Cylinder(residual_ml, 1 / (CMH2O_PER_MMHG * settings.ambient.barometric_mmhg))
