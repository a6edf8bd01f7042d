"""The row of numbers that each tick leaves."""

import itertools
import math
from collections import deque
from collections.abc import Mapping

from hil.loop.coupling.coupling import NO_STATE, Coupling
from hil.loop.devices.device import Device
from hil.loop.devices.sources import Sources
from hil.loop.safety.supervisor import PLAUSIBLE
from hil_drivers.driver import Role
from hil_models.compiled import OXYGEN_SIGNALS
from hil_models.equipment.circuit import STATE
from hil_models.kernel import Record
from hil_models.patient import Patient
from hil_models.records import cells, place

NAN = math.nan
MAIN_COLUMNS = (
    "time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "co2_mmhg", "phase",
    "paw_model_cmh2o", "pmus_cmh2o", "ppl_cmh2o", "co2_model_mmhg",
)  # fmt: skip
CIRCUIT_COLUMNS = {"circuit_cmh2o": "wye_cmh2o", "delivered_o2_percent": "delivered_o2_percent"}
"""A simulated circuit's true values at the Y-piece, each with its field there."""
PORT_COLUMNS = {"true_flow_ml_s": "port_ml_s", "true_volume_ml": "port_ml"}
"""The same at a simulated piston's port."""
_CO2, _PHASE = map(MAIN_COLUMNS.index, ("co2_mmhg", "phase"))
_NANS = itertools.repeat(NAN)


class Framer:
    """Main signals, the patient's extras, each device's own channels, then `held` and `missed`."""

    def __init__(
        self,
        devices: Mapping[Role, Device],
        sources: Sources,
        patient: Patient | None,
        circuit: Record | None,
    ) -> None:
        """`patient` is None for a passive test lung, which has no blood gases to record."""
        self._sources = sources
        self._delayed: deque[tuple[float, float, float]] = deque()
        extras = [] if patient is None else [*patient.extra_signals(), *OXYGEN_SIGNALS]
        self.extras = tuple(dict.fromkeys(extras))
        self._devices = [(each, each.driver.channels) for each in devices.values()]
        own = [
            f"{role}_{name}"
            for role, device in devices.items()
            for name in (
                *device.driver.channels,
                "age_s",
                *(["command"] if device.actuator else []),
            )
        ]
        true = CIRCUIT_COLUMNS | (PORT_COLUMNS if "flow_generator" in devices else {})
        true = true if circuit is not None else {}
        self._circuit = cells(circuit) if circuit is not None else []
        self._true = [place(STATE, field) for field in true.values()]
        self.columns = (*MAIN_COLUMNS, *self.extras, *true, *own, "held", "missed")
        measured = {"paw_cmh2o": "paw_cmh2o", "flow_ml_s": "flow_ml_s"}
        measured |= {"co2_mmhg": "co2_mmhg"} if sources.co2 else {}
        for role, device in devices.items():
            measured |= {f"{role}_{name}": name for name in device.driver.channels}
        self._checked = [
            (at, *PLAUSIBLE[measured[column]])
            for at, column in enumerate(self.columns)
            if measured.get(column) in PLAUSIBLE
        ]

    def columns_from(self, device: Device) -> list[str]:
        """The columns that hold a device's readings."""
        own = [f"{device.role}_{channel}" for channel in device.driver.channels]
        main = [name for name, role in self._sources.describe().items() if role == device.role]
        return [*main, *(["phase"] if device is self._sources.phase else []), *own]

    def frame(self, time_s: float, coupling: Coupling | None) -> list[float]:
        """With no coupling the rig is not armed, and there is no model."""
        sources, state = self._sources, coupling.state if coupling else NO_STATE
        row = [
            time_s,
            sources.pressure.latest.get("paw_cmh2o", NAN),
            sources.flow.latest.get("flow_ml_s", NAN)
            + (coupling.compression_ml_s if coupling else 0),
            coupling.volume_ml if coupling else NAN,
            sources.co2.latest.get("co2_mmhg", NAN) if sources.co2 else state.co2_mmhg,
            sources.phase.latest.get("phase", NAN) if sources.phase else NAN,
            state.paw_cmh2o,
            state.pmus_cmh2o,
            state.ppl_cmh2o,
            state.co2_mmhg,
        ]
        if delay_s := sources.flow.driver.delay_s:
            self._delay_to_match_flow(row, delay_s)
        extras = coupling.setup.patient.extra_signals() if coupling else {}
        row += map(extras.get, self.extras, _NANS)
        row += map(self._circuit.__getitem__, self._true)
        for device, channels in self._devices:
            row += map(device.latest.get, channels, _NANS)
            row += (device.age_s, device.setpoint) if device.actuator else (device.age_s,)
        for at, low, high in self._checked:
            if not low <= row[at] <= high:
                row[at] = NAN
        row += (float(sources.held), 0.0)
        return row

    def _delay_to_match_flow(self, row: list[float], delay_s: float) -> None:
        """Other devices' CO2 and phase must belong to the same breath as a flow that comes late."""
        delayed, then_s = self._delayed, row[0] - delay_s
        delayed.append((row[0], row[_CO2], row[_PHASE]))
        while len(delayed) > 1 and delayed[1][0] <= then_s + 0.005:
            delayed.popleft()
        time_s, co2_mmhg, phase = delayed[0]
        row[_PHASE] = phase if time_s <= then_s + 0.05 else NAN
        if self._sources.co2:
            row[_CO2] = co2_mmhg if time_s <= then_s + 0.05 else NAN

    def missed_frame(self, time_s: float, held: list[float] | None) -> list[float]:
        """The row of a tick that never ran: the last row's values, or NaN in a long stall."""
        values = held[1:-2] if held else [NAN] * (len(self.columns) - 3)
        return [time_s, *values, float(held is not None), 1.0]
