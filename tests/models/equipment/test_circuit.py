import numpy as np
import pytest

from hil_models.equipment.circuit import STEP_S, Circuit
from hil_models.equipment.settings import CircuitSettings
from hil_models.pipe import push_through

TICK = round(0.01 / STEP_S)


def breathe(circuit, breaths):
    """505 mL at 15 a minute. Gives the highest CO2 of the last breath."""
    ti_s, readings = 4 * 0.58 / 1.58, []
    for time_s in np.tile(np.arange(400) * 0.01 + 0.005, breaths):
        since_s, span_s, sign = (
            (time_s, ti_s, 1) if time_s < ti_s else (time_s - ti_s, 4 - ti_s, -1)
        )
        flow_ml_s = sign * 505 * np.pi / 2 / span_s * np.sin(np.pi * since_s / span_s)
        circuit.state["piston_command_ml_s"] = flow_ml_s
        circuit.advance(TICK)
        readings.append(circuit.state["co2_mmhg"])
    return max(readings[-400:])


def end_tidal_mmhg(**mask):
    circuit = Circuit("mask", CircuitSettings(mask=mask), dosed=True)
    circuit.state["blower_command_cmh2o"], circuit.state["dosing_command_ml_min"] = 10, 256
    return breathe(circuit, 50)


def test_end_tidal_co2_follows_an_independent_mass_balance():
    baseline = end_tidal_mmhg(fitted=False)
    assert baseline / 760 == pytest.approx(0.0490, rel=0.005)
    for vent_l_min, rise_percent in ((10, 31.7), (25, 7.8)):
        masked = end_tidal_mmhg(vent_l_min=vent_l_min, vent_exponent=0, hose_ml=0)
        assert 100 * (masked / baseline - 1) == pytest.approx(rise_percent, abs=0.5)


def test_a_blocked_mask_on_a_long_hose_keeps_all_the_co2_that_is_dosed():
    settings = CircuitSettings(mask={"vent_l_min": 0, "valve": False, "hose_ml": 3000})
    circuit = Circuit("mask", settings, dosed=False)
    circuit.state["dosing_command_ml_min"] = circuit.state["dosing_ml_min"] = 300
    breathe(circuit, 3)
    assert circuit.held_co2_ml() == pytest.approx(300 * 12 / 60, rel=1e-3)


def test_a_capped_airway_has_the_gas_compliance():
    circuit = Circuit(
        "ventilator", CircuitSettings(gas_ml_cmh2o=2.5, piston={"compressible": False}), dosed=False
    )
    circuit.state["waiting"] = circuit.state["capped"] = True
    circuit.state["piston_command_ml_s"] = -100
    circuit.advance(10 * TICK)
    circuit.state["piston_command_ml_s"] = 0
    circuit.advance(20 * TICK)
    assert circuit.state["paw_cmh2o"] == pytest.approx(10 / 2.5, rel=1e-3)


def test_the_ventilator_lets_go_at_its_pressure_limit_against_a_stopped_piston():
    circuit = Circuit("ventilator", CircuitSettings(ventilator={"max_pressure_cmh2o": 40}), False)
    circuit.state["ventilating"], pressures = True, []
    for _ in range(3000):
        circuit.advance(2)
        pressures.append(circuit.state["paw_cmh2o"])
    assert 40 < max(pressures) < 42
    assert circuit.ventilator["pressure_alarm"]
    assert pressures[-1] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("moved_ml", [0.3, -7.0, 400.0])
def test_a_pipe_conserves_gas(moved_ml):
    layers = np.linspace(0, 0.05, 50)
    before_ml = layers.mean() * 150
    leaving = push_through(layers, 150.0, moved_ml, 0.02)
    assert layers.mean() * 150 == pytest.approx(before_ml + abs(moved_ml) * (0.02 - leaving))
