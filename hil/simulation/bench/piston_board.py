"""The simulated piston's readings and its lung law, as an emulator reaches them."""

import math
import struct

from hil.simulation.bench.equipment import Equipment
from hil.simulation.bench.faults import DeviceFaults
from hil_drivers.actuation import STOPPING_S
from hil_drivers.driver import ActuatorLimits, Sample
from hil_drivers.lung_law import Cylinder, Drive, LungLaw, Tuning
from hil_models.equipment.lung_law import STEP_S, TERMS
from hil_models.equipment.piston import BOARD, STOPS
from hil_models.records import cells, place

_CLOCK, _STOP, _AT, _SENSED = (
    place(BOARD, name) for name in ("clock_ms", "stop", "at_ms", "sensed")
)
_WANTED, _FIRST_TERM = place(BOARD, "law", "wanted_ml_s"), place(BOARD, "law", TERMS[0])
_TERMS = struct.Struct(f"{len(TERMS)}d")


class PistonPlant:
    """Meets `hil_drivers.lung_law.LawPlant`. The law itself is compiled into the circuit."""

    def __init__(self, bench: Equipment, faults: DeviceFaults) -> None:
        self._bench, self._faults = bench, faults
        self._board = bench.circuit.board
        self._cells, self._law = cells(self._board), self._board["law"]

    def measure(self) -> Sample:
        self._bench.state_now()
        flow, position, paw = self._cells[_SENSED : _SENSED + 3]
        return self._faults.sense({"flow_ml_s": flow, "position_ml": position, "paw_cmh2o": paw})

    def drive(self, setpoint: float | None) -> None:
        if self._board["following"]:
            self._bench.state_now()["piston_command_ml_s"] = self._board["following"] = 0.0
        self._bench.command("flow_generator", setpoint)

    @property
    def law_drive(self) -> Drive | None:
        piston = self._bench.settings.piston
        if piston.map_version < 2:
            return None
        most = piston.max_flow_ml_s / max(piston.ramp_s, STEP_S)
        return Drive(math.ceil(piston.sensor_delay_s / STEP_S - 1e-9), most)

    @property
    def clock_ms(self) -> int:
        return int(self._cells[_CLOCK])

    @property
    def law_stop(self) -> str:
        return STOPS[int(self._cells[_STOP])]

    @property
    def law_flow_ml_s(self) -> float:
        return self._cells[_WANTED]

    def begin_law(
        self, tuning: Tuning, cylinder: Cylinder, limits: ActuatorLimits, zero_cmh2o: float
    ) -> None:
        board, law, drive = self._board, self._law, self.law_drive
        assert drive is not None
        self._bench.command("flow_generator", 0.0)
        self._bench.forget_commands("flow_generator")
        law["lag_s"], law["gas_ml_cmh2o"] = tuning
        law["residual_ml"], law["compression_per_cmh2o"] = cylinder
        law["delay_steps"], law["max_acceleration_ml_s2"] = drive
        law["max_flow_ml_s"], law["running"], law["wanted_ml_s"] = limits.max_flow_ml_s, 0.0, 0.0
        for name in ("min_pressure_cmh2o", "max_pressure_cmh2o", "stroke_ml"):
            board[name] = getattr(limits, name)
        board["zero_cmh2o"], board["stopping_s"] = zero_cmh2o, STOPPING_S
        board["following"], board["stop"] = 1.0, 0.0

    def follow(self, law: LungLaw) -> None:
        self._cells[_AT] = law.at_ms
        _TERMS.pack_into(self._cells, 8 * _FIRST_TERM, *law[1:])
