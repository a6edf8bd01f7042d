"""What reads the blood: a pulse oximeter, and the chemoreflex that sets the effort."""

import math

from pydantic import Field

from hil_models.compiling import inner
from hil_models.kernel import Record, kernel
from hil_models.parameters import Parameters, quantity
from hil_models.records import fill, layout, numbers_of

SAMPLE_S = 0.25
_KEPT = 256
_SAO2, _PAO2, _PACO2 = range(3)

# Khoo, Kronauer, Strohl and Slutsky (1982), in L/min per mmHg above the threshold.
_CENTRAL_GAIN = 1.44
_PERIPHERAL_GAIN, _PERIPHERAL_PER_MMHG = 30.24, 0.05
_RESERVE_MMHG = 3.0
"""From the resting PaCO2 down to the threshold. Khoo has 4.5, but a stronger effort is less
efficient, and with that the breathing would answer CO2 too weakly."""
_AT_REST = _PERIPHERAL_GAIN * math.exp(-_PERIPHERAL_PER_MMHG * 100.0)
_PERIPHERAL_LAG_S, _CENTRAL_LAG_S = 10.0, 120.0
_WAKEFUL_DRIVE = 0.3
"""What is left of the resting drive, awake, however low the CO2."""
_LEAST_DRIVE = 0.05
_PACE_EXPONENT, _SLOWEST, _FASTEST = 0.25, 0.7, 2.2
"""Breaths first grow deeper, and only then much faster."""


class Drive(Parameters):
    """The effort's own peak and rate are those at the resting PaCO2, with a PaO2 of 100."""

    enabled: bool = Field(False, title="Chemoreflex sets the effort")
    asleep: bool = Field(False, title="Asleep")
    resting_paco2_mmhg: float = quantity(38.0, "mmHg", 20.0, 80.0, "Resting PaCO2")
    gain: float = quantity(1.0, "", 0.1, 10.0, "Reflex gain, against normal")
    delay_s: float = quantity(6.0, "s", 0.0, 60.0, "Delay from lung to receptors")
    max_effort_cmh2o: float = quantity(35.0, "cmH2O", 1.0, 100.0, "Strongest effort")


class Oximeter(Parameters):
    """A probe on a finger."""

    delay_s: float = quantity(10.0, "s", 0.0, 60.0, "Oximeter's delay")
    averaging_s: float = quantity(4.0, "s", 0.0, 30.0, "Oximeter's averaging time")


SENSES = layout(
    *("clock_s", "count", "peripheral", "central_mmhg", "chemical", "spo2_percent"),
    drive=layout(*numbers_of(Drive), "enabled", "asleep"),
    oximeter=layout(*numbers_of(Oximeter)),
    past=(3, _KEPT),
)


def configure_senses(senses: Record, drive: Drive, oximeter: Oximeter) -> None:
    """A reflex that is switched on starts from the set effort."""
    switched = drive.enabled != senses["drive"]["enabled"]
    fill(senses["drive"], drive)
    fill(senses["oximeter"], oximeter)
    if switched:
        _reset_reflex(senses)


def settle_senses(senses: Record, sao2_percent: float, pao2_mmhg: float, paco2_mmhg: float) -> None:
    """Start as if the blood had long been like this."""
    senses["past"] = [[sao2_percent], [pao2_mmhg], [paco2_mmhg]]
    senses["clock_s"], senses["spo2_percent"] = 0.0, sao2_percent
    _reset_reflex(senses)


def _reset_reflex(senses: Record) -> None:
    senses["central_mmhg"], senses["chemical"] = senses["drive"]["resting_paco2_mmhg"], 1.0
    senses["peripheral"] = _AT_REST * _RESERVE_MMHG / senses["drive"]["gain"]


@inner
def sample_is_due(senses: Record, dt_s: float) -> bool:
    """Whether to call `sample_blood` after this step."""
    senses.clock_s += dt_s
    return bool(senses.clock_s >= SAMPLE_S)


@inner
def _delayed(senses: Record, row: int, delay_s: float) -> float:
    return float(senses.past[row, int(senses.count - delay_s / SAMPLE_S + 0.5 + _KEPT) % _KEPT])


@kernel
def sample_blood(senses: Record, muscles: Record, sao2: float, pao2: float, paco2: float) -> None:
    """Sample the blood. `chemical` is the ventilation that it asks for, over that at rest."""
    senses.clock_s, senses.count = senses.clock_s - SAMPLE_S, senses.count + 1.0
    at, drive, oximeter = int(senses.count) % _KEPT, senses.drive, senses.oximeter
    senses.past[_SAO2, at], senses.past[_PAO2, at], senses.past[_PACO2, at] = sao2, pao2, paco2
    change = _delayed(senses, _SAO2, oximeter.delay_s) - senses.spo2_percent
    senses.spo2_percent += change * SAMPLE_S / (SAMPLE_S + oximeter.averaging_s)

    pao2, paco2 = _delayed(senses, _PAO2, drive.delay_s), _delayed(senses, _PACO2, drive.delay_s)
    threshold = drive.resting_paco2_mmhg - _RESERVE_MMHG / drive.gain
    hypoxic = _PERIPHERAL_GAIN * math.exp(-_PERIPHERAL_PER_MMHG * pao2)
    change = hypoxic * (paco2 - threshold) - senses.peripheral
    senses.peripheral += change * SAMPLE_S / _PERIPHERAL_LAG_S
    senses.central_mmhg += (paco2 - senses.central_mmhg) * SAMPLE_S / _CENTRAL_LAG_S
    both = max(senses.peripheral, 0.0) + _CENTRAL_GAIN * max(senses.central_mmhg - threshold, 0.0)
    senses.chemical = drive.gain * both / ((_CENTRAL_GAIN + _AT_REST) * _RESERVE_MMHG)

    muscles.drive_size = muscles.drive_pace = 1.0
    if drive.enabled:
        wanted = senses.chemical if drive.asleep else max(senses.chemical, _WAKEFUL_DRIVE)
        muscles.drive_pace = min(max(wanted**_PACE_EXPONENT, _SLOWEST), _FASTEST)
        most = drive.max_effort_cmh2o / max(muscles.peak_cmh2o, 1e-9)
        muscles.drive_size = min(wanted / muscles.drive_pace, most) * (wanted >= _LEAST_DRIVE)
