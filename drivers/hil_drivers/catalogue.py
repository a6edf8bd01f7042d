"""Every instrument, by the name that a rig file gives as `driver`."""

from hil_drivers.capnostat import Capnostat
from hil_drivers.instrument import Instrument, LineSettings
from hil_drivers.servo import ServoCie, ServoSci
from hil_drivers.vent_hil import VentHil

__all__ = ["INSTRUMENTS", "Instrument", "LineSettings"]

INSTRUMENTS: dict[str, Instrument] = {
    "servo-sci": ServoSci(),
    "servo-cie": ServoCie(),
    "capnostat": Capnostat(),
    "vent-hil": VentHil(),
}
