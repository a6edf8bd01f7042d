"""Every instrument, by the name that a rig file gives as `driver`."""

from hil_drivers.airsense import AirSense10
from hil_drivers.alicat import AlicatAscii, AlicatModbus
from hil_drivers.asl5000 import Asl5000
from hil_drivers.capnostat import Capnostat
from hil_drivers.fluke import FlukeVt650
from hil_drivers.imt import Imt
from hil_drivers.instrument import Instrument, LineSettings
from hil_drivers.odrive import ODrive
from hil_drivers.servo import ServoCie, ServoSci
from hil_drivers.tsi import Tsi
from hil_drivers.user_map import UserMap
from hil_drivers.vent_hil import VentHil

__all__ = ["INSTRUMENTS", "Instrument", "LineSettings"]

INSTRUMENTS: dict[str, Instrument] = {
    "servo-sci": ServoSci(),
    "servo-cie": ServoCie(),
    "capnostat": Capnostat(),
    "vent-hil": VentHil(),
    "alicat": AlicatAscii(),
    "alicat-modbus": AlicatModbus(),
    "imt": Imt(),
    "fluke-vt650": FlukeVt650(),
    "tsi": Tsi(),
    "odrive": ODrive(),
    "airsense10": AirSense10(),
    "asl5000": Asl5000(),
    "modbus": UserMap(),
}
