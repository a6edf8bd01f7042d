"""What a controller is told: the truth, late and with noise, and the dialled settings."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hil.rigs.schema import BenchSettings
from hil.simulation.controllers.interface import Inputs

NAN = math.nan
_LEAST_BREATH_MMHG, _STALE_BREATH_S = 4.0, 30.0
_RISE_MMHG = 0.3
"""From one sample to the next. The tail of a fall, however noisy, must not start a new peak."""


class Truth(NamedTuple):
    """The readings of `Inputs`, as they really are."""

    paw_cmh2o: float
    inspiratory_flow_ml_s: float
    expiratory_flow_ml_s: float
    airway_flow_ml_s: float
    fio2_percent: float
    spo2_percent: float
    co2_mmhg: float
    etco2_mmhg: float
    breath_vte_ml: float = NAN
    breath_rate_per_min: float = NAN
    breath_pip_cmh2o: float = NAN


_SENSOR = ("paw", "flow", "flow", "flow", "oxygen", "spo2", "co2", "co2", "flow", "flow", "paw")
_SPO2 = Truth._fields.index("spo2_percent")
_SETTINGS = [name.removeprefix("set_") for name in Inputs._fields if name.startswith("set_")]


class EndTidal:
    """A capnometer's reading: the peak before the CO2 last fell, or NaN after 30 s with no fall."""

    def __init__(self) -> None:
        self.mmhg, self._peak_mmhg, self._found_s = NAN, 0.0, 0.0
        self._last_mmhg = 0.0

    def feed(self, time_s: float, samples_mmhg: Iterable[float]) -> None:
        """Take the samples up to this time."""
        peak, last = self._peak_mmhg, self._last_mmhg
        for sample in samples_mmhg:
            if sample > peak and sample > last + (0.0 if peak else _RISE_MMHG):
                peak = sample
            elif sample < peak / 4 and peak > _LEAST_BREATH_MMHG:
                self.mmhg, self._found_s, peak = peak, time_s, 0.0
            last = sample
        self._peak_mmhg, self._last_mmhg = peak, last
        if time_s - self._found_s > _STALE_BREATH_S:
            self.mmhg = NAN


class Sensors:
    """They draw their own noise, so adding a controller changes no other device's."""

    def __init__(self, seed: int, neonatal: bool) -> None:
        self._normals, self._neonatal = _normals(seed), neonatal
        self._settings: BenchSettings | None = None
        self._past: deque[Truth] = deque()

    def _configure(self, settings: BenchSettings, period_s: float) -> None:
        own, noise = settings.controller, settings.noise
        sizes = {
            "paw": noise.pressure_cmh2o,
            "flow": noise.flow_ml_s,
            "oxygen": own.o2_noise_percent,
            "spo2": own.spo2_noise_percent,
            "co2": noise.co2_mmhg,
        }
        self._noise = [
            NAN if sensor == own.dropout else 0.0 if name.startswith("breath_") else sizes[sensor]
            for name, sensor in zip(Truth._fields, _SENSOR, strict=True)
        ]
        known: dict[str, Any] = dict(settings.ventilator) | {
            "standby": float(settings.ventilator.standby),
            "spo2_percent": own.target_spo2_percent,
            "etco2_mmhg": own.target_etco2_mmhg,
            "tubing_ml_cmh2o": settings.gas_ml_cmh2o,
            "neonatal": float(self._neonatal),
        }
        self._dialled = [known[name] for name in _SETTINGS]
        self._past = deque(self._past, maxlen=round(own.delay_s / period_s) + 1)
        self._settings = settings

    def read(self, time_s: float, period_s: float, truth: Truth, settings: BenchSettings) -> Inputs:
        """Call this once in each period."""
        if settings is not self._settings:
            self._configure(settings, period_s)
        self._past.append(truth)
        read = [
            value + size * normal
            for value, size, normal in zip(
                self._past[0], self._noise, next(self._normals), strict=True
            )
        ]
        read[_SPO2] = min(read[_SPO2], 100.0)
        return tuple.__new__(Inputs, (time_s, period_s, *read, *self._dialled))


def _normals(seed: int) -> Iterator[list[float]]:
    generator = np.random.default_rng([seed, 100])
    while True:
        yield from generator.standard_normal((256, len(Truth._fields))).tolist()
