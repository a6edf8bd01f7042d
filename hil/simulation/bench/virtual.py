"""Emulators, their lines and the circuit behind them, moved forward together in time."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import cast

from hil.rigs.rig import Rig
from hil.rigs.roles import driver_options, shared_ports
from hil.rigs.schema import BenchSettings, Fault
from hil.simulation.bench.conventions import AtOtherConditions
from hil.simulation.bench.equipment import Equipment
from hil.simulation.bench.faults import DeviceFaults
from hil.simulation.bench.line import Line
from hil.simulation.bench.mechanical_lung import MechanicalLung, with_ideal_piston
from hil.simulation.bench.panel import Panel
from hil.simulation.bench.piston_board import PistonPlant
from hil.simulation.bench.plants import (
    Blower,
    CircuitPlant,
    LeakApart,
    RecordedVentilator,
    SimulatedVentilator,
)
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.clock import Clock
from hil_drivers.driver import Role
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.errors import AbsentError, PortError
from hil_drivers.gas import gas_factor
from hil_drivers.instrument import LineSettings
from hil_drivers.lung_simulator import DialledLung
from hil_drivers.modbus import ModbusInstrument


@dataclass(slots=True)
class _Station:
    """An emulator with a clock of its own, which a fault can make drift."""

    emulator: Emulator
    faults: DeviceFaults
    serial: LineSettings | None
    lines: dict[int, Line] = field(default_factory=dict)
    """One for each client that has been attached."""
    clients: set[int] = field(default_factory=set)
    ahead_s: float = 0.0
    unsubscribed: set[int] = field(default_factory=set)
    """The clients that are sent only their own replies."""
    beside: list["_Station"] = field(default_factory=list)
    """The other devices on its RS-485 line, which have no lines of their own."""
    heard_s: float = -math.inf

    def hear(self, data: bytes, time_s: float, client: int, line: Line) -> None:
        """Give the emulator what a host has sent, and put its reply on the line."""
        if self.faults.active and not (data := self.faults.damage(data)):
            return
        if reply := self.emulator.receive(data, time_s + self.ahead_s + 1e-9, client):
            self.faults.send(reply, time_s + line.timing.turnaround_s, line)


class VirtualBench(Equipment):
    """The simulated half of a rig. It does no I/O, and moves only when given a later time."""

    def __init__(
        self,
        rig: Rig,
        roles: Collection[Role],
        seed: int,
        now: Callable[[], float],
        tcp: bool = False,
        controlled: bool = False,
    ) -> None:
        self._scheduled_faults = [f for f in rig.settings.bench.faults if f.device in roles]
        self._stations: dict[Role, _Station] = {}
        self.faulty = False
        """Whether any fault has been injected."""
        self.due_s = now()
        """When an emulator or the user's controller next has work."""
        self._factors = {role: _stated_over_true(rig, role) for role in roles}
        self._lung: MechanicalLung | None = None
        self._passive, self._ideal = False, rig.kind.has_external_lung
        faults = {role: DeviceFaults(role, seed) for role in roles}
        super().__init__(rig, faults, seed, now(), controlled)
        self._controller: Callable[[], float] | None = None
        self._controller_due_s = math.inf
        self._stations = {role: self._make_station(rig, role, seed, tcp) for role in roles}
        self._on_line_of = {role: role for role in roles}
        """The device whose lines each one uses."""
        for group in () if tcp else shared_ports(rig.settings, roles, rig.source).values():
            self._stations[group[0]].beside = [self._stations[role] for role in group[1:]]
            self._on_line_of |= dict.fromkeys(group, group[0])
        if rig.kind.has_test_lung:
            self.fit_test_lung(True)

    def _make_station(self, rig: Rig, role: Role, seed: int, tcp: bool) -> _Station:
        device = rig.settings.devices[role]
        instrument, options = INSTRUMENTS[device.driver], driver_options(role, device, rig.source)
        plant = self._make_plant(role, seed, instrument.reports_leak_apart)
        framed = tcp and isinstance(instrument, ModbusInstrument)
        serial = None if framed or instrument.broadcast_port(options) else instrument.line(options)
        emulator = instrument.emulator(role, plant, options, tcp=tcp)
        return _Station(emulator, self._faults[role], serial)

    def _make_plant(self, role: Role, seed: int, leak_apart: bool) -> Plant:
        faults = self._faults[role]
        if role == "ventilator" and self.settings.ventilator_log:
            from hil.logs import read_as_it_comes

            return RecordedVentilator(self, read_as_it_comes(self.settings.ventilator_log), faults)
        if role == "flow_generator":
            return PistonPlant(self, faults)
        if role == "lung_simulator":
            self._lung = MechanicalLung(self, faults)
            return self._lung
        plain = {"ventilator": SimulatedVentilator, "cpap": Blower}.get(role, CircuitPlant)
        plant = (LeakApart if leak_apart else plain)(self, role, faults, seed)
        factor = self._factors[role]
        return plant if factor == 1 else cast(Plant, AtOtherConditions(plant, factor, self))

    def fit_test_lung(self, fitted: bool) -> None:
        """Give the ventilator the passive `bench.test_lung`, or put the piston back as it was."""
        if fitted == self._passive:
            return
        self._passive = fitted
        lung = self._lung = self._lung or MechanicalLung(self, DeviceFaults("flow_generator", 0))
        if not fitted:
            lung.drive(None)
            state = self.state_now()
            state["position_ml"], state["piston_ml_s"] = lung.empty_ml, 0
            self.circuit.release_pressure()
        elif not self._ideal:
            lung.empty_ml = float(self.state_now()["position_ml"])
        self.configure(self._dialled)

    @property
    def simulator_running(self) -> bool:
        """Whether a bought lung simulator has been started."""
        return self._lung is not None and self._lung.running and not self._passive

    def configure(self, settings: BenchSettings) -> None:
        self._dialled = settings
        if (factor := self._factors.get("ventilator", 1.0)) != 1 and not self.controlled:
            self.panel.volume_factor = factor
            true = {"vt_ml": settings.ventilator.vt_ml / factor}
            ventilator = settings.ventilator.model_copy(update=true)
            settings = settings.model_copy(update={"ventilator": ventilator})
        ideal = self._ideal or self._passive
        super().configure(with_ideal_piston(settings) if ideal else settings)
        if ideal:
            self.circuit.board["flow_noise_ml_s"] = self.circuit.board["paw_noise_cmh2o"] = 0.0
        if self._passive and self._lung:
            r_cmh2o_s_l, c_ml_cmh2o = settings.test_lung.r_cmh2o_s_l, settings.test_lung.c_ml_cmh2o
            self._lung.breathe(DialledLung(r_cmh2o_s_l, r_cmh2o_s_l, c_ml_cmh2o), 0.0, 0.0)
        for station in self._stations.values():
            for line in station.lines.values():
                line.timing = settings.line

    def mount(self, step: Callable[[], float], panel: Panel | None) -> None:
        """Step a user's controller once ventilation next starts. Each step gives the next wait.

        One that has taken the simulated ventilator's place has a panel.
        """
        self._controller, self._controller_due_s = step, math.inf
        self.panel = panel or self.panel
        self.configure(self._dialled)

    def ventilate(self, on: bool, now_s: float) -> None:
        """Attach the ventilator, or take it off as an operator would for homing and calibration."""
        self.advance(now_s)
        self.state_now()
        self.ventilating = on
        self._controller_due_s = now_s if on and self._controller else math.inf
        self.due_s = min(self.due_s, self._controller_due_s)

    def begin(self, now_s: float) -> None:
        """Mark the start of the run, from which faults and a recorded ventilator count."""
        if self._started_s is None:
            self._started_s = now_s
            for fault in self._scheduled_faults:
                self.inject(fault, now_s)

    def inject(self, fault: Fault, now_s: float) -> None:
        """Add a fault, whose `at_s` counts from now."""
        self._stations[fault.device].faults.add(fault, now_s)
        self.faulty = True

    def advance(self, now_s: float) -> None:
        """Let every emulator do the work that has come due, in order."""
        while now_s > self._now_s:
            due_s = self.due_s
            if due_s > now_s + 2e-9 and not self.faulty:
                self._now_s = now_s
            else:
                # Rounding must never leave a due time just out of reach.
                soonest_s = self._now_s + 1e-6
                due_s = due_s if due_s > soonest_s else soonest_s
                self._move_to(due_s if due_s < now_s else now_s)

    @property
    def arrival_s(self) -> float:
        """When a host will next have something whole to read."""
        lines = (each.lines[client] for each in self._stations.values() for client in each.clients)
        return min((line.arrival_s for line in lines), default=math.inf)

    def _move_to(self, time_s: float) -> None:
        # Comparisons stand in for `min`, which costs several times as much.
        elapsed_s, self._now_s, reached_s = time_s - self._now_s, time_s, time_s + 1e-9
        next_s = math.inf
        for station in self._stations.values():
            faults, emulator = station.faults, station.emulator
            if faults.schedule:
                faults.update(time_s)
                station.ahead_s += elapsed_s * faults.total("drift")
            own_s = time_s + station.ahead_s + 1e-9
            if emulator.due_s <= own_s and (data := emulator.advance(own_s)):
                for client in station.clients:
                    if client not in station.unsubscribed:
                        faults.send(data, time_s, station.lines[client])
            for client, line in station.lines.items():
                while line.due_s <= reached_s:
                    sent = line.deliver()
                    station.hear(sent, time_s, client, line)
                    for each in station.beside:
                        each.hear(sent, time_s, client, line)
                        next_s = min(next_s, each.emulator.due_s - each.ahead_s)
                if line.due_s < next_s:
                    next_s = line.due_s
            if (own_s := emulator.due_s - station.ahead_s) < next_s:
                next_s = own_s
        if self._controller is not None and time_s >= self._controller_due_s:
            # One that is interrupted is not called again, or the rig could not be closed.
            due_s, self._controller_due_s = self._controller_due_s, math.inf
            self._controller_due_s = due_s + self._controller()
        self.due_s = self._controller_due_s if self._controller_due_s < next_s else next_s

    def attach(
        self, role: Role, client: int = 0, replies: bool = True, stream: bool = True
    ) -> None:
        """Plug a host into a device. One with two ports keeps its `replies` and `stream` apart."""
        station = self._stations[role]
        # A line whose host has gone is kept until its last write has reached the device.
        station.lines = {
            each: line
            for each, line in station.lines.items()
            if each in station.clients or line.due_s < math.inf
        }
        station.lines.setdefault(client, Line(station.serial, self.settings.line)).forget()
        station.clients.add(client)
        if not stream:
            station.unsubscribed.add(client)
        if replies and (greeting := getattr(station.emulator, "greeting", b"")):
            station.lines[client].send(greeting, self._now_s)

    def line_of(self, role: Role) -> Role:
        """The first of the devices that share this one's port."""
        return self._on_line_of[role]

    def heard_s(self, role: Role) -> float:
        """When a host last sent anything to this device's port."""
        return self._stations[self.line_of(role)].heard_s

    def detach(self, role: Role, client: int = 0) -> None:
        """Take a host off a device."""
        self._stations[role].clients.discard(client)
        self._stations[role].unsubscribed.discard(client)

    def unplugged(self, role: Role) -> bool:
        """Whether a fault has taken its port away. On a shared one a device only falls silent."""
        station = self._stations[role]
        return not station.beside and station.faults.has("unplug")

    def write(self, role: Role, data: bytes, client: int = 0) -> None:
        """A host starts to send bytes to a device."""
        station = self._stations[role]
        if line := station.lines.get(client):
            station.heard_s = self._now_s
            line.write(data, self._now_s)
            if line.due_s < self.due_s:
                self.due_s = line.due_s

    def read(self, role: Role, client: int = 0) -> bytes:
        """The bytes from a device that have reached a host by now."""
        station = self._stations[role]
        return station.lines[client].read(self._now_s) if client in station.clients else b""


def _stated_over_true(rig: Rig, role: Role) -> float:
    """A simulated device states its flows at the conditions that the rig file gives for it."""
    gas = rig.settings.devices[role].gas
    if gas in (None, "unknown") or role not in ("ventilator", "flow_sensor"):
        return 1.0
    return gas_factor("ATP", gas or "ATP", rig.settings.ambient.conditions())


class BenchTransport:
    """The in-memory line between a driver and its emulator."""

    def __init__(self, bench: VirtualBench, role: Role, clock: Clock) -> None:
        self._bench, self._role, self._clock = bench, bench.line_of(role), clock
        self._caught_s = -math.inf

    async def open(self) -> None:
        self._catch_up(AbsentError)
        self._bench.attach(self._role)

    def read(self) -> bytes:
        self._catch_up(PortError)
        return self._bench.read(self._role)

    def write(self, data: bytes) -> None:
        self._catch_up(PortError)
        self._bench.write(self._role, data)

    def close(self) -> None:
        self._bench.detach(self._role)

    def _catch_up(self, error: type[PortError]) -> None:
        bench, now_s = self._bench, self._clock.now()
        if now_s > self._caught_s:
            bench.advance(now_s)
            self._caught_s = now_s
        if bench.faulty and bench.unplugged(self._role):
            raise error("The simulated port is unplugged.")
