"""A lung that moves by itself: a passive test lung, or the piston of a bought simulator.

Both are the circuit's piston, made ideal, under the compiled lung law.
"""

from hil.rigs.schema import BenchSettings
from hil.simulation.bench.equipment import Equipment
from hil.simulation.bench.faults import DeviceFaults
from hil.simulation.bench.piston_board import PistonPlant
from hil_drivers.driver import ActuatorLimits, Sample
from hil_drivers.lung_law import NO_CYLINDER, LungLaw, Tuning
from hil_drivers.lung_simulator import DialledLung

_UNBOUNDED = ActuatorLimits(-1e3, 1e3, 20_000.0, 10_000.0, 0.0, 0.0)
_IDEAL = {
    "delay_s": 0.0, "lag_s": 0.0, "ramp_s": 0.0, "sensor_delay_s": 0.0, "pressure_step_cmh2o": 0.0,
    "encoder_counts": 1e9, "map_version": 2, "stroke_ml": _UNBOUNDED.stroke_ml,
    "max_flow_ml_s": _UNBOUNDED.max_flow_ml_s, "compressible": False,
}  # fmt: skip


def with_ideal_piston(settings: BenchSettings) -> BenchSettings:
    """The settings under which a `MechanicalLung` runs."""
    return settings.model_copy(update={"piston": settings.piston.model_copy(update=_IDEAL)})


class MechanicalLung:
    """Meets `hil_drivers.lung_simulator.LungPlant`. It is empty where the piston first stood."""

    def __init__(self, bench: Equipment, faults: DeviceFaults) -> None:
        self._bench, self._faults = bench, faults
        self._piston = PistonPlant(bench, DeviceFaults("flow_generator", 0))
        self.empty_ml = float(bench.state_now()["position_ml"])
        self.running = False

    def measure(self) -> Sample:
        state = self._bench.state_now()
        volume_ml = float(state["position_ml"]) - self.empty_ml
        volume_ml += float(state["piston_ml_s"]) * self._bench.state_age_s
        return self._faults.sense({"paw_cmh2o": float(state["paw_cmh2o"]), "volume_ml": volume_ml})

    def drive(self, setpoint: float | None) -> None:
        self._piston.drive(None)
        self.running = False

    def breathe(self, lung: DialledLung, pmus_cmh2o: float, slope_cmh2o_s: float) -> None:
        bench, elastance = self._bench, 1 / lung.c_ml_cmh2o
        bench.state_now()
        if not self.running:
            tuning = Tuning(0.0, bench.settings.gas_ml_cmh2o)
            self._piston.begin_law(tuning, NO_CYLINDER, _UNBOUNDED, 0.0)
            # It is no actuator of ours, so nobody caps its airway for calibration.
            bench.command("flow_generator", None)
            bench.forget_commands("flow_generator")
            self.running = True
        still_cmh2o = pmus_cmh2o - elastance * self.empty_ml
        now_ms, resistances = self._piston.clock_ms % 0x10000, lung[:2]
        self._piston.follow(LungLaw(now_ms, still_cmh2o, slope_cmh2o_s, elastance, *resistances, 0))
