"""What each emulator can sense and drive in the shared circuit."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from hil.records.recording import Recording
from hil.simulation.bench.equipment import Equipment
from hil.simulation.bench.faults import DeviceFaults
from hil_drivers.driver import Phase, Role, Sample
from hil_models.equipment.ventilator import VENTILATOR
from hil_models.records import cells, place

_SENSORS: dict[Role, dict[str, str]] = {
    "ventilator": {"flow_ml_s": "patient_ml_s", "paw_cmh2o": "wye_cmh2o"},
    "flow_generator": {},  # It has a plant of its own.
    "cpap": {"paw_cmh2o": "paw_cmh2o", "flow_ml_s": "supply_ml_s"},
    "co2_analyser": {"co2_mmhg": "co2_mmhg"},
    "co2_dosing": {"co2_ml_min": "dosing_ml_min"},
    "paw_output": {"paw_cmh2o": "output_cmh2o"},
    "flow_sensor": {"flow_ml_s": "piston_ml_s", "paw_cmh2o": "paw_cmh2o"},
}  # fmt: skip
_OPEN_HOSE_ML_S_CMH2O, _MOST_BLOWER_ML_S = 800.0, 2500.0
_NOISE = {"flow_ml_s": "flow_ml_s", "paw_cmh2o": "pressure_cmh2o", "co2_mmhg": "co2_mmhg"}
_LEAK, _VOLUME, _PHASE, _BREATHS = (
    place(VENTILATOR, name) for name in ("leak_ml_s", "volume_ml", "phase", "breaths")
)


def _normals(seed: list[int]) -> Iterator[float]:
    generator = np.random.default_rng(seed)
    while True:
        yield from generator.standard_normal(1024).tolist()


class CircuitPlant:
    """One role's sensors, with their noise and faults, and its actuator."""

    def __init__(self, bench: Equipment, role: Role, faults: DeviceFaults, seed: int) -> None:
        self._bench, self._role, self._faults = bench, role, faults
        fields, state = dict(_SENSORS[role]), bench.circuit.state
        if role == "flow_sensor" and not state["has_gas"]:
            fields["flow_ml_s"] = "patient_ml_s"
        if role == "flow_sensor":
            fields["o2_percent"] = "delivered_o2_percent"
        self._cells, self._vent = cells(state), cells(bench.circuit.ventilator)
        self._sensors = [
            (channel, place(state.dtype, field), _NOISE.get(channel))
            for channel, field in fields.items()
        ]
        self._normal: Callable[[], float] = _normals([seed, list(_SENSORS).index(role)]).__next__

    def measure(self) -> Sample:
        return self._faults.sense(self._sense())

    def drive(self, setpoint: float | None) -> None:
        self._bench.command(self._role, setpoint)

    def _sense(self) -> dict[str, float]:
        self._bench.state_now()
        state, noise, sample = self._cells, self._bench.settings.noise, {}
        for channel, cell, kind in self._sensors:
            sample[channel] = state[cell] + (getattr(noise, kind) * self._normal() if kind else 0.0)
        return sample


class Blower(CircuitPlant):
    """With its mask off it blows into the room, and knows nothing of the patient."""

    def _sense(self) -> dict[str, float]:
        sample, state = super()._sense(), self._bench.state_now()
        if not state["mask_fitted"]:
            sample["paw_cmh2o"] -= float(state["paw_cmh2o"])
            sample["flow_ml_s"] += self._into_the_room_ml_s()
        return sample

    def _into_the_room_ml_s(self) -> float:
        blower_cmh2o = float(self._bench.state_now()["blower_cmh2o"])
        return min(_OPEN_HOSE_ML_S_CMH2O * blower_cmh2o, _MOST_BLOWER_ML_S)


class LeakApart(Blower):
    """A blower that takes its mask's vent and any leak off its flow, to leave the patient's."""

    def _sense(self) -> dict[str, float]:
        sample, state, mask = super()._sense(), self._bench.state_now(), self._bench.settings.mask
        lost_ml_s = float(state["supply_ml_s"] - state["piston_ml_s"])
        vent_ml_s = mask.vent_l_min / 0.06 * (abs(state["paw_cmh2o"]) / 4) ** mask.vent_exponent
        if not mask.fitted:
            lost_ml_s, vent_ml_s = self._into_the_room_ml_s(), 0.0
        sample["flow_ml_s"] -= lost_ml_s
        sample["leak_ml_s"] = lost_ml_s - float(vent_ml_s)
        return sample


class SimulatedVentilator(CircuitPlant):
    """The circuit's ventilator, as its screen and data link show it."""

    def _sense(self) -> dict[str, float]:
        sample, vent = CircuitPlant._sense(self), self._vent
        sample["flow_ml_s"] /= 1.0 + self._bench.settings.ventilator.volume_error
        sample["flow_ml_s"] -= vent[_LEAK]
        sample["volume_ml"], sample["phase"] = vent[_VOLUME], vent[_PHASE]
        sample["co2_mmhg"] = math.nan
        return sample

    @property
    def standby(self) -> bool:
        faults = self._faults
        return self._bench.settings.ventilator.standby or bool(
            faults.active and faults.has("standby")
        )

    @property
    def breath_count(self) -> int:
        bench, breaths = self._bench, int(self._vent[_BREATHS])
        return bench.panel.updates(breaths) if bench.controlled else breaths

    def breath_values(self) -> Mapping[str, float]:
        return self._bench.panel.values()

    def settings(self) -> Mapping[str, float | str]:
        return self._bench.ventilator_screen

    def alarms(self) -> Collection[str]:
        return self._bench.panel.active()


class RecordedVentilator:
    """A recording in the ventilator's place. It starts when the rig is armed, and repeats."""

    breath_count = 0

    def __init__(self, bench: Equipment, recording: Recording, faults: DeviceFaults) -> None:
        self._bench, self._recording, self._faults = bench, recording, faults
        columns = {name: recording[name] for name in ("flow_ml_s", "paw_cmh2o", "volume_ml")}
        by_flow = np.where(columns["flow_ml_s"] > 0, Phase.INSPIRATION, Phase.EXPIRATION)
        phase = recording.signals.get("phase", by_flow)
        self._columns = columns | {
            "co2_mmhg": recording["co2_mmhg"],
            "phase": np.where(np.isnan(phase), by_flow, phase),
        }

    def measure(self) -> Sample:
        index = int(self._bench.running_s * self._recording.rate_hz + 1e-6) % len(self._recording)
        sample = {name: float(column[index]) for name, column in self._columns.items()}
        return self._faults.sense(sample)

    def drive(self, setpoint: float | None) -> None:
        """A ventilator's link takes no commands."""

    @property
    def standby(self) -> bool:
        return self._faults.has("standby")

    def breath_values(self) -> Mapping[str, float]:
        return {}

    def settings(self) -> Mapping[str, float | str]:
        return {}

    def alarms(self) -> Collection[str]:
        return ()
