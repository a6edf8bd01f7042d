"""PEEP throughout the breath, with pressure control in an apnoea."""

from hil_models.equipment.mode import STEADY, Mode
from hil_models.kernel import Record


def plan(vent: Record) -> None:
    if vent.quiet_s < vent.apnoea_s and not vent.obstruction_alarm:
        vent.control = STEADY
    else:
        vent.supports = True


MODE = Mode("CPAP", plan)
