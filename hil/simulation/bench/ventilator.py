"""Sets up a circuit's ventilator: the simulated one, or a user's controller in its place."""

from hil.rigs.schema import BenchSettings
from hil.simulation.bench.panel import Panel
from hil.simulation.controllers.harness import Harness
from hil_models.equipment.circuit import VentilatorCircuit
from hil_models.equipment.modes import MODES
from hil_models.equipment.pneumatics import AIR_PERCENT
from hil_models.equipment.sensors import configure_faults
from hil_models.equipment.signals import PANEL, SIMULATED_PANEL
from hil_models.equipment.ventilator import VENTILATOR
from hil_models.records import cells, place


def configure_circuit(
    circuit: VentilatorCircuit, settings: BenchSettings, controlled: bool
) -> None:
    """Under a controller, the simulated ventilator only measures the breaths."""
    dials = circuit.ventilator
    o2_percent = float(dials["o2_percent"])
    circuit.configure(settings)
    configure_faults(circuit.state["sensor_faults"], settings.controller.sensors)
    circuit.state["controlled"] = controlled
    if controlled:
        dials["mode"], dials["o2_percent"] = list(MODES).index("external"), o2_percent
        dials["standby"] = False


def simulated_panel(circuit: VentilatorCircuit) -> Panel:
    first = place(VENTILATOR, "panel")
    return Panel(SIMULATED_PANEL, cells(circuit.ventilator)[first : first + len(SIMULATED_PANEL)])


def hand_over(circuit: VentilatorCircuit, harness: Harness) -> Panel | None:
    """Give a fresh controller an idle circuit with air in it. A supervisor gets no panel."""
    if harness.supervises:
        return None
    state, vent = circuit.state, circuit.ventilator
    for name in ("blower_speed", "inspiratory_open", "expiratory_open", "safety_command"):
        state[name] = 0.0
    state["has_pneumatics"] = state["held_in_standby"] = vent["external_flow_ml_s"] = 0.0
    state["delivered_o2_percent"] = vent["o2_percent"] = AIR_PERCENT
    return Panel(PANEL, harness.panel_cells)


def vent_to_room(circuit: VentilatorCircuit) -> None:
    """Cut the supply and open the circuit, as a ventilator does when its controller has failed."""
    state, circuit.ventilator["external_flow_ml_s"] = circuit.state, 0.0
    state["has_pneumatics"], state["held_in_standby"] = state["has_gas"], 0.0
    state["blower_command"] = state["inspiratory_command"] = 0.0
    state["expiratory_command"] = state["safety_command"] = 1.0
