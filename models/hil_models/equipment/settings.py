"""What can be set on the simulated equipment. The defaults are an adult bench."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from hil_models.equipment.modes import MODES
from hil_models.equipment.piston_settings import PistonSettings
from hil_models.parameters import Parameters, quantity

if TYPE_CHECKING:
    VentilatorMode = str
else:
    VentilatorMode = Literal[*MODES]

LimbState = Literal["normal", "blocked", "open"]
ValveState = Literal["normal", "stuck", "stuck_open", "stuck_shut"]
SensorState = Literal["none", "stuck", "lost"]
LeakPhase = Literal["both", "inspiration", "expiration"]


class VentilatorSettings(Parameters):
    """The simulated ventilator. In mode `external` a caller sets the flow instead."""

    mode: VentilatorMode = Field("vc", title="Mode")
    peep_cmh2o: float = quantity(5.0, "cmH2O", 0, 40, "PEEP")
    above_peep_cmh2o: float = quantity(10.0, "cmH2O", 0, 60, "Pressure above PEEP")
    vt_ml: float = quantity(
        500.0,
        "mL",
        1,
        2000,
        "Tidal volume",
        "What the circuit takes is made up from the second breath.",
    )
    rate_per_min: float = quantity(15.0, "/min", 2, 150, "Rate")
    ti_s: float = quantity(1.0, "s", 0.1, 5, "Inspiratory time")
    pause_s: float = quantity(0.0, "s", 0, 3, "Pause")
    rise_s: float = quantity(0.15, "s", 0, 1, "Rise time")
    fall_s: float = quantity(0.05, "s", 0, 1, "Exhalation valve's opening time")
    cycle_fraction: float = quantity(0.3, "", 0.01, 0.9, "Cycle at share of peak flow")
    trigger_cmh2o: float = quantity(1.0, "cmH2O", 0.05, 50, "Pressure trigger, below PEEP")
    trigger_flow_ml_s: float = quantity(0.0, "mL/s", 0, 500, "Flow trigger (0 is off)")
    o2_percent: float = quantity(21.0, "%", 21, 100, "Oxygen")
    max_pressure_cmh2o: float = quantity(60.0, "cmH2O", 5, 120, "Upper pressure limit")
    max_ti_s: float = quantity(2.5, "s", 0.2, 5, "Longest supported breath")
    apnoea_s: float = quantity(
        15.0, "s", 1, 120, "Apnoea time before backup", "The backup is timed pressure breaths."
    )
    bias_flow_ml_s: float = quantity(
        33.0, "mL/s", 0, 1000, "Bias flow", "No more than this is supplied in expiration."
    )
    max_flow_ml_s: float = quantity(3300.0, "mL/s", 10, 4000, "Highest flow")
    valve_cmh2o_s_l: float = quantity(5.0, "cmH2O/(L/s)", 1, 200, "Valve resistance")
    gain_ml_s_cmh2o: float = quantity(1000.0, "mL/s/cmH2O", 0.1, 20000, "Gain K, with no gas")
    lag_s: float = quantity(0.8, "s", 0.01, 10, "Time constant tau, with no gas")
    volume_error: float = quantity(0.0, "", -0.9, 1, "Fault: volume delivered beyond shown")
    trigger_delay_s: float = quantity(0.0, "s", 0, 1, "Fault: extra trigger delay")
    leak_compensation: bool = Field(
        False, title="Leak compensation", description="It is always on in mode `niv`."
    )
    standby: bool = Field(False, title="Standby")
    alarm_min_vte_ml: float = quantity(0.0, "mL", 0, 5000, "Low expired volume alarm")
    alarm_max_vte_ml: float = quantity(5000.0, "mL", 0, 5000, "High expired volume alarm")
    alarm_max_rate_per_min: float = quantity(200.0, "/min", 1, 200, "High rate alarm")
    alarm_min_peep_cmh2o: float = quantity(0.0, "cmH2O", 0, 60, "Low PEEP alarm")
    alarm_max_peep_cmh2o: float = quantity(60.0, "cmH2O", 0, 60, "High PEEP alarm")
    silence: bool = Field(False, title="Alarm silence key is held down")

    @model_validator(mode="after")
    def _leaves_time_to_exhale(self) -> Self:
        timed = "ti_s" in MODES[self.mode].dials
        if timed and self.ti_s + self.pause_s > 60 / self.rate_per_min - 0.1:
            raise ValueError("ti_s and pause_s leave under 0.1 s to exhale at this rate_per_min")
        return self


class PneumaticsSettings(Parameters):
    """The blower and valves that a user's controller may command."""

    blower_cmh2o: float = quantity(100.0, "cmH2O", 5, 5000, "Blower's pressure at no flow")
    blower_l_min: float = quantity(300.0, "L/min", 1, 5000, "Blower's flow at no pressure")
    blower_lag_s: float = quantity(0.1, "s", 0, 5, "Blower's lag")
    inspiratory_l_min: float = quantity(100.0, "L/min", 0.1, 1000, "Inlet valve at 10 cmH2O")
    expiratory_l_min: float = quantity(150.0, "L/min", 0.1, 1000, "Outlet valve at 10 cmH2O")
    valve_lag_s: float = quantity(0.005, "s", 0, 1, "Valves' lag")


class TubingSettings(Parameters):
    """The breathing circuit between a ventilator and the lung, and its faults."""

    inspiratory_limb: LimbState = Field("normal", title="Inspiratory limb")
    expiratory_limb: LimbState = Field("normal", title="Expiratory limb")
    tube: LimbState = Field("normal", title="Patient's tube")
    inspiratory_valve: ValveState = Field(
        "normal", title="Inspiratory valve", description="`stuck` keeps its present opening."
    )
    expiratory_valve: ValveState = Field("normal", title="Expiratory valve")
    inspiratory_leak_l_min: float = quantity(
        0.0, "L/min", 0, 200, "Inspiratory limb's leak at 10 cmH2O"
    )
    expiratory_leak_l_min: float = quantity(
        0.0, "L/min", 0, 200, "Expiratory limb's leak at 10 cmH2O"
    )
    suction_l_min: float = quantity(0.0, "L/min", 0, 100, "Closed suction")
    limb_cmh2o_s_l: float = quantity(0.1, "cmH2O/(L/s)", 0.01, 100, "Each limb's resistance")
    volume_ml: float = quantity(
        450.0, "mL", 1, 5000, "Inspiratory limb's volume", "A change of oxygen washes through it."
    )
    relief_cmh2o: float = quantity(125.0, "cmH2O", 5, 200, "Relief valve opens above")
    room_air_cmh2o: float = quantity(
        10.0, "cmH2O", 0, 200, "Room-air valve opens this far below the room's pressure"
    )


class SupplySettings(Parameters):
    """The ventilator's oxygen and power."""

    oxygen_bar: float = quantity(
        4.0, "bar", 0, 10, "Oxygen supply", "Below 2.8 bar, less oxygen is delivered than was set."
    )
    mains: bool = Field(True, title="Mains power")
    battery_min: float = quantity(
        120.0,
        "min",
        0,
        1440,
        "Battery time",
        "It runs down while the mains is off. At 0 the blower stops.",
    )


class SensorFault(Parameters):
    """A fault in one of the ventilator's sensors. Offset and drift are in the reading's unit."""

    fault: SensorState = Field(
        "none", title="Fault", description="`stuck` repeats one reading, and `lost` gives NaN."
    )
    offset: float = quantity(0.0, "", -1e4, 1e4, "Offset")
    drift_per_s: float = quantity(0.0, "/s", -1e4, 1e4, "Drift")


class SensorFaults(Parameters):
    """The sensors of your controller, or of the simulated ventilator."""

    paw: SensorFault = Field(SensorFault(), title="Airway pressure")
    inspiratory_pressure: SensorFault = Field(SensorFault(), title="Inspiratory pressure")
    expiratory_pressure: SensorFault = Field(SensorFault(), title="Expiratory pressure")
    inspiratory_flow: SensorFault = Field(SensorFault(), title="Inspiratory flow")
    expiratory_flow: SensorFault = Field(SensorFault(), title="Expiratory flow")
    airway_flow: SensorFault = Field(SensorFault(), title="Airway flow")
    oxygen: SensorFault = Field(SensorFault(), title="Oxygen")


class PawOutputSettings(Parameters):
    """The simulated link from the model's pressure to the ventilator's input."""

    delay_s: float = quantity(0.0, "s", 0, 0.5, "Command delay")
    lag_s: float = quantity(0.002, "s", 0, 0.2, "Lag")
    connected: bool = Field(True, title="Connected (otherwise the ventilator sees steady PEEP)")


class MaskSettings(Parameters):
    """A vented mask and its hose. Vent flow is `vent_l_min` × (pressure / 4 cmH2O) ^ exponent."""

    fitted: bool = Field(True, title="Fitted")
    volume_ml: float = quantity(222.0, "mL", 1, 2000, "Volume")
    vent_l_min: float = quantity(19.1, "L/min", 0, 200, "Vent flow at 4 cmH2O")
    vent_exponent: float = quantity(0.533, "", 0, 1, "Vent exponent")
    hose_ml: float = quantity(510.0, "mL", 0, 3000, "Hose volume")
    valve: bool = Field(True, title="Anti-asphyxia valve")
    valve_opens_cmh2o: float = quantity(1.0, "cmH2O", 0.1, 4, "Valve opens below")
    valve_cmh2o_s_l: float = quantity(1.0, "cmH2O/(L/s)", 0.1, 100, "Open valve's resistance")


class AnalyserSettings(Parameters):
    """The simulated CO2 analyser's response."""

    delay_s: float = quantity(0.03, "s", 0, 3, "Delay")
    lag_s: float = quantity(0.02, "s", 0, 1, "Lag")


class CircuitSettings(Parameters):
    """All the simulated equipment."""

    gas_ml_cmh2o: float = quantity(4.0, "mL/cmH2O", 0.05, 20, "Gas and tubing compliance")
    leak_l_min: float = quantity(0.0, "L/min", 0, 200, "Leak at 10 cmH2O")
    leak_phase: LeakPhase = Field(
        "both",
        title="Leak in",
        description="With a ventilator, inspiration is while the pressure is 3 cmH2O above PEEP.",
    )
    disconnected: bool = Field(False, title="Disconnected")
    barometric_mmhg: float = quantity(
        760.0,
        "mmHg",
        400,
        850,
        "Barometric pressure",
        "CO2 in mmHg is its dry fraction times this.",
    )
    initial_co2_percent: float = quantity(
        4.8,
        "%",
        0,
        10,
        "CO2 in a dosed piston at the start",
        "It shortens the wait for a steady state.",
    )
    ventilator: VentilatorSettings = Field(VentilatorSettings(), title="Simulated ventilator")
    circuit: TubingSettings = Field(TubingSettings(), title="Breathing circuit")
    supply: SupplySettings = Field(SupplySettings(), title="Oxygen and power")
    pneumatics: PneumaticsSettings = Field(PneumaticsSettings(), title="Blower and valves")
    piston: PistonSettings = Field(PistonSettings(), title="Simulated piston")
    paw_output: PawOutputSettings = Field(PawOutputSettings(), title="Simulated Paw output")
    mask: MaskSettings = Field(MaskSettings(), title="Simulated mask")
    analyser: AnalyserSettings = Field(AnalyserSettings(), title="Simulated CO2 analyser")
