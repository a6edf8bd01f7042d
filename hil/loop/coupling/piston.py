"""What the couplings of the `lung` and `cpap` rigs share."""

import math
from abc import abstractmethod
from collections import deque

from hil.loop.coupling.coupling import Coupling, Setpoints, Setup
from hil_models.compiled import CompiledPatient
from hil_models.leak import RETURN_S

LEAK_SHARE = 0.4
"""Of the stroke above home: what a leak at the patient may fill before it is given back."""


class GasCoupling(Coupling):
    """What every rig with a piston shares: its readings, the blower and the CO2."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._piston = setup.devices["flow_generator"]
        self._paw_cmh2o = setup.sources.pressure.value("paw_cmh2o")
        self._start_position_ml = position_ml = self._piston.value("position_ml")
        self._start_ml = setup.cylinder.port_volume_ml(position_ml, self._paw_cmh2o)
        self._read_s = math.nan
        self._inhaled: deque[tuple[float, float]] = deque()
        if isinstance(setup.patient, CompiledPatient):
            setup.patient.limit_leak_volume(self._leak_room_ml())

    def _leak_room_ml(self) -> float:
        limits = self.setup.rig.settings.limits
        return LEAK_SHARE * (limits.stroke_ml - limits.home_ml)

    def caveat(self) -> str | None:
        if not getattr(self.setup.rig.patient.parameters, "leak_l_min", 0.0):
            return None
        return (
            f"The piston has room for {self._leak_room_ml():.0f} mL of the patient's leak. The "
            f"leak then shuts for {RETURN_S:.0f} s, while that gas is given back. For a steady "
            "leak, open a port in the circuit, or set bench.leak_l_min on a simulated one."
        )

    def step(self, now_s: float) -> Setpoints:
        setup, settings = self.setup, self.setup.rig.settings
        time_s = self._piston.sampled_s
        if math.isnan(self._read_s):
            self._read_s = time_s - 1 / settings.rate_hz
        if time_s > self._read_s:
            dt_s = self._since_last_reading_s(time_s - self._read_s)
            moved_ml = self._measure_at_port(dt_s)
            self._take_reading(time_s, dt_s, moved_ml)
            self._read_s = time_s
            if setup.sources.co2:
                self._rebreathe(now_s, moved_ml, setup.sources.co2.value("co2_mmhg"))
        setpoints: Setpoints = {"flow_generator": self._flow(now_s)}
        if "cpap" in setup.devices:
            setpoints["cpap"] = settings.cpap.pressure_cmh2o
        if "co2_dosing" in setup.devices:
            fixed = settings.breathing.co2_ml_min
            # Blood can take CO2 up, which no valve can copy.
            produced = max(setup.patient.co2_output_ml_min(), 0.0)
            setpoints["co2_dosing"] = produced if fixed is None else fixed
        return setpoints

    def _since_last_reading_s(self, by_our_clock_s: float) -> float:
        return by_our_clock_s

    def _measure_at_port(self, dt_s: float) -> float:
        """Count the gas that was compressed in the cylinder. Returns the volume that came in."""
        cylinder, reading = self.setup.cylinder, self._piston.latest
        paw_cmh2o, position_ml = (
            self.setup.sources.pressure.value("paw_cmh2o"),
            reading["position_ml"],
        )
        self.compression_ml_s = (
            cylinder.compliance_ml_cmh2o(position_ml) * (paw_cmh2o - self._paw_cmh2o) / dt_s
            + cylinder.compression_per_cmh2o * paw_cmh2o * reading["flow_ml_s"]
        )
        moved_ml = cylinder.port_volume_ml(position_ml, paw_cmh2o) - self._start_ml - self.volume_ml
        self._paw_cmh2o, self.volume_ml = paw_cmh2o, self.volume_ml + moved_ml
        return moved_ml

    def _rebreathe(self, now_s: float, moved_ml: float, co2_mmhg: float) -> None:
        """Give the model the mean CO2 in the last few breaths in, weighted by volume."""
        settings, patient = self.setup.rig.settings, self.setup.patient
        if moved_ml > 0:
            self._inhaled.append((now_s + settings.compensation.co2_delay_s, moved_ml))
        while self._inhaled and self._inhaled[0][0] <= now_s:
            share = min(self._inhaled.popleft()[1] / (0.3 * settings.limits.stroke_ml), 1.0)
            if not math.isnan(co2_mmhg):
                mean = patient.inspired_co2_mmhg + share * (co2_mmhg - patient.inspired_co2_mmhg)
                patient.inspired_co2_mmhg = max(mean, 0.0)
                if hasattr(patient, "rebreathe"):
                    patient.rebreathe(patient.inspired_co2_mmhg)

    @abstractmethod
    def _take_reading(self, time_s: float, dt_s: float, moved_ml: float) -> None:
        """Bring the patient up to the time of a new reading."""

    @abstractmethod
    def _flow(self, now_s: float) -> float:
        """The piston's setpoint."""
