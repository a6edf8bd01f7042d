"""Every key of a rig file, with its unit and range. The defaults are an adult bench."""

from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from hil.rigs.kinds import KINDS, KindName
from hil.rigs.report_details import ReportDetails
from hil_drivers.driver import ActuatorLimits, Role
from hil_drivers.gas import Ambient, Gas
from hil_models.equipment.autocpap import AutoCpapSettings
from hil_models.equipment.settings import CircuitSettings, SensorFaults, TubingSettings
from hil_models.parameters import Parameters, quantity

SIMULATED_PORT = "sim"

FaultKind = Literal[
    "drop", "corrupt", "split", "late", "unplug", "stuck", "nan", "offset", "standby", "drift"
]


class DeviceSettings(Parameters):
    """One role's device. Further keys, such as `baud`, belong to its driver."""

    model_config = ConfigDict(extra="allow")

    driver: str = Field(title="Driver")
    port: str = Field(
        min_length=1,
        title="Port",
        description="It is `sim`, `COM3`, `/dev/ttyUSB0`, `usb:SERIALNUMBER` or `tcp://HOST:PORT`.",
    )
    fallback: Literal["none", "simulated"] = Field("none", title="If absent at start-up")
    simulated: bool = Field(False, title="An emulator is on this port")
    gas: Gas | None = Field(None, title="Conditions of its flows and volumes")

    @field_validator("port")
    @classmethod
    def _one_spelling_of_sim(cls, port: str) -> str:
        return SIMULATED_PORT if port.strip().lower() == SIMULATED_PORT else port.strip()


class Limits(Parameters):
    """What the rig may do. Commands are clamped to these, and a reading beyond them is a fault."""

    min_pressure_cmh2o: float = quantity(-30.0, "cmH2O", -100, 0, "Lowest pressure")
    max_pressure_cmh2o: float = quantity(80.0, "cmH2O", 1, 150, "Highest pressure")
    max_flow_ml_s: float = quantity(4000.0, "mL/s", 1, 10000, "Highest flow")
    stroke_ml: float = quantity(3000.0, "mL", 10, 10000, "Piston stroke")
    home_ml: float = quantity(
        500.0, "mL", 0.5, 10000, "Piston home position", "This is the empty lung."
    )
    max_co2_ml_min: float = quantity(600.0, "mL/min", 0, 3000, "Highest CO2 dose")
    max_co2_mmhg: float = quantity(
        100.0, "mmHg", 1, 150, "Highest CO2 reading", "It applies while CO2 is dosed."
    )
    stale_after_s: float = quantity(
        0.1,
        "s",
        0.02,
        1,
        "Shortest silence that is a fault",
        "A slower instrument is allowed its own time.",
    )

    @model_validator(mode="after")
    def _home_is_within_stroke(self) -> Self:
        if not 0.03 * self.stroke_ml <= self.home_ml <= 0.9 * self.stroke_ml:
            raise ValueError("home_ml must lie between 3 % and 90 % of stroke_ml")
        return self

    def for_actuators(self) -> ActuatorLimits:
        """The part that devices enforce for themselves."""
        return ActuatorLimits(**self.model_dump(exclude={"max_co2_mmhg", "stale_after_s"}))


class AmbientGas(Parameters):
    """The gas in the circuit, from which other conditions are worked out."""

    temperature_c: float = quantity(21.0, "°C", 0, 45, "Temperature")
    barometric_mmhg: float = quantity(760.0, "mmHg", 400, 850, "Barometric pressure")
    humidity_percent: float = quantity(0.0, "%", 0, 100, "Relative humidity")

    def conditions(self) -> Ambient:
        """As `gas_factor` takes them."""
        return Ambient(self.temperature_c, self.barometric_mmhg, self.humidity_percent)


class Breathing(Parameters):
    """What moves the piston, and how much CO2 it is given."""

    source: Literal["auto", "patient", "pattern", "log"] = Field(
        "auto",
        title="Flow from",
        description="`auto` takes a log if one is named, the pattern for a passive patient on a "
        "`cpap` rig, and otherwise the patient. The pattern is half a sine of flow each way.",
    )
    vt_ml: float = quantity(505.0, "mL", 0, 3000, "Pattern's tidal volume")
    rate_per_min: float = quantity(15.0, "/min", 2, 120, "Pattern's rate")
    ie_ratio: float = quantity(0.58, "", 0.2, 4, "Pattern's I:E ratio")
    log: str = Field(
        "",
        title="Recording whose flow the piston repeats",
        description="Each whole breath loses its mean flow, as no stroke can hold a leak.",
    )
    co2_ml_min: float | None = quantity(None, "mL/min", 0, 3000, "CO2 dose, if not the patient's")


class Cpap(Parameters):
    """The CPAP device's setting."""

    pressure_cmh2o: float = quantity(
        10.0, "cmH2O", 0, 30, "CPAP pressure", "0 turns the blower off."
    )


class Compensation(Parameters):
    """What the rig is known to add between the model and the gas. What is unset is measured."""

    enabled: bool = Field(
        True,
        title="Compensate",
        description="A piston that can will run the lung law. Otherwise the loop predicts across "
        "the delay.",
    )
    trim: bool = Field(
        False,
        title="With no law in the piston, trim the whole-breath R and C",
        description="It does not mend the waveform, and it moves the plateau.",
    )
    delay_s: float | None = quantity(None, "s", 0, 0.3, "Command delay")
    lag_s: float | None = quantity(None, "s", 0, 0.3, "Piston lag")
    reply_s: float | None = quantity(
        None,
        "s",
        0,
        1,
        "Piston's reply time",
        "It is measured again at every arming, and the longer is used.",
    )
    pressure_delay_s: float | None = quantity(None, "s", 0, 0.1, "Separate pressure sensor's delay")
    gas_ml_cmh2o: float | None = quantity(
        None,
        "mL/cmH2O",
        0.01,
        50,
        "Gas compliance",
        "It leaves out the cylinder's own gas.",
    )
    residual_ml: float | None = quantity(
        None,
        "mL",
        0,
        10000,
        "Gas in the cylinder at position 0",
        "Count all of it up to the port. It is not measured. Unset, it is a fifteenth of the "
        "stroke, or the simulated piston's own.",
    )
    measured_on: str | None = Field(
        None,
        max_length=300,
        title="Calibrated devices",
        description="Calibrating names the devices here. With others, the figures are not used.",
    )
    ventilator_gain: float | None = quantity(
        None,
        "mL/s²/cmH2O",
        0,
        1e5,
        "Ventilator's K / tau",
        "This is for the `psv` rig. With 0, no test step is sent and nothing is compensated.",
    )
    co2_delay_s: float = quantity(
        0.05, "s", 0, 4, "CO2 analyser's delay", "It tells inspired gas from expired."
    )


class Fault(Parameters):
    """Something that goes wrong with a simulated device. What `amount` means depends on `kind`."""

    device: Role
    kind: FaultKind
    at_s: float = quantity(0.0, "s", 0, 1e7, "Start, after arming")
    duration_s: float | None = quantity(None, "s", 0, 1e7, "Duration (unset: to the end)")
    amount: float | None = quantity(None, "", -1e5, 1e5, "Amount")
    channel: str = Field("", title="Channel (unset: all)")

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.kind == "standby" and self.device != "ventilator":
            raise ValueError("only the ventilator has a standby")
        bounds = {"drop": (0, 1), "corrupt": (0, 1), "late": (0, 60), "drift": (-0.5, 0.5)}
        low, high = bounds.get(self.kind, (-1e5, 1e5))
        if self.amount is not None and not low <= self.amount <= high:
            raise ValueError(f"the amount of a {self.kind} fault must be from {low} to {high}")
        return self


class Noise(Parameters):
    """One standard deviation of each simulated sensor's noise."""

    pressure_cmh2o: float = quantity(0.02, "cmH2O", 0, 2, "Pressure noise")
    flow_ml_s: float = quantity(2.0, "mL/s", 0, 100, "Flow noise")
    co2_mmhg: float = quantity(0.05, "mmHg", 0, 5, "CO2 noise")


class LineTiming(Parameters):
    """What every simulated line adds to the time of its bytes on the wire."""

    turnaround_s: float = quantity(0.001, "s", 0, 1, "Device's time to answer")
    latency_s: float = quantity(
        0.001, "s", 0, 1, "USB adapter's latency timer", "It is 0.016 in an FTDI adapter as sold."
    )
    echo: bool = Field(False, title="RS-485 adapters hear themselves")


class PassiveLung(Parameters):
    """The test lung of a simulated `monitor` rig."""

    r_cmh2o_s_l: float = quantity(5.0, "cmH2O/(L/s)", 0.5, 500, "Test lung's resistance")
    c_ml_cmh2o: float = quantity(50.0, "mL/cmH2O", 0.1, 300, "Test lung's compliance")


class ControllerSettings(Parameters):
    """How a user's controller is run, and what it is told beyond the ventilator's dials."""

    period_s: float | None = quantity(
        None, "s", 0.0005, 60, "Time between steps", "Unset, it is 0.005, or 1 for a supervisor."
    )
    timeout_s: float = quantity(30.0, "s", 0.1, 86400, "Longest wait for an answer")
    delay_s: float = quantity(0.005, "s", 0, 120, "Sensors' delay")
    o2_noise_percent: float = quantity(0.2, "%", 0, 10, "Oxygen sensor's noise")
    spo2_noise_percent: float = quantity(0.3, "%", 0, 10, "Oximeter's noise")
    dropout: Literal["none", "paw", "flow", "oxygen", "spo2", "co2"] = Field(
        "none", title="Sensor that gives no reading"
    )
    target_spo2_percent: float = quantity(94.0, "%", 70, 100, "SpO2 target")
    target_etco2_mmhg: float = quantity(38.0, "mmHg", 15, 80, "End-tidal CO2 target")
    uptime_s: float = quantity(
        0.0,
        "s",
        0,
        1e9,
        "Time since power-on",
        "The input `clock_ms` starts here. It wraps to 0 at 4294967.296 s.",
    )
    sensors: SensorFaults = Field(SensorFaults(), title="Sensor faults")


class BenchSettings(CircuitSettings):
    """The virtual bench behind every simulated device."""

    noise: Noise = Field(Noise(), title="Sensor noise")
    line: LineTiming = Field(LineTiming(), title="Simulated lines")
    test_lung: PassiveLung = Field(PassiveLung(), title="Simulated test lung")
    autocpap: AutoCpapSettings = Field(AutoCpapSettings(), title="Simulated auto-CPAP")
    controller: ControllerSettings = Field(ControllerSettings(), title="Your own controller")
    ventilator_log: str = Field(
        "",
        title="Recording that the simulated ventilator streams",
        description="It repeats, in place of the ventilator's own breaths.",
    )
    faults: tuple[Fault, ...] = Field((), title="Injected faults")


class RigSettings(Parameters):
    """A rig file, less its `version` and its `[patient]` table."""

    kind: KindName = Field(title="How the loop is closed")
    name: str = Field(
        "rig",
        min_length=1,
        max_length=80,
        title="Name",
        description="By default it is the file's name. It names the run's folder and MQTT topics.",
    )
    rate_hz: float = quantity(
        100.0, "Hz", 50, 1000, "Loop rate", "Test the devices (`hil doctor`) after raising it."
    )
    realtime_priority: bool = Field(
        False,
        title="Ask for real-time priority",
        description="That is `SCHED_FIFO` on Linux, and a time-critical thread on Windows.",
    )
    devices: dict[Role, DeviceSettings] = Field(default_factory=dict, title="Devices")
    limits: Limits = Field(Limits(), title="Limits")
    ambient: AmbientGas = Field(AmbientGas(), title="Gas in the circuit")
    breathing: Breathing = Field(Breathing(), title="Breathing")
    cpap: Cpap = Field(Cpap(), title="CPAP")
    compensation: Compensation = Field(Compensation(), title="Compensation")
    bench: BenchSettings = Field(BenchSettings(), title="Virtual bench")
    report: ReportDetails = Field(ReportDetails(), title="Report")

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.cpap.pressure_cmh2o >= self.limits.max_pressure_cmh2o and "cpap" in self.devices:
            raise ValueError("cpap.pressure_cmh2o must be below limits.max_pressure_cmh2o")
        if (self.breathing.co2_ml_min or 0) > self.limits.max_co2_ml_min:
            raise ValueError("breathing.co2_ml_min is above limits.max_co2_ml_min")
        if self.breathing.source == "log" and not self.breathing.log:
            raise ValueError('breathing.source = "log" needs breathing.log to name a recording')
        if KINDS[self.kind].layout != "ventilator":
            # A fault that did nothing would let a device pass a test of that fault.
            for name, value in self.bench.circuit:
                default = TubingSettings.model_fields[name].default
                if default in ("normal", 0.0) and value != default:
                    raise ValueError(f"a {self.kind} rig has no limbs, so no bench.circuit.{name}")
        return self


NEONATAL: dict[str, Any] = {
    "limits": {"max_flow_ml_s": 500.0, "stroke_ml": 200.0, "home_ml": 35.0, "max_co2_ml_min": 60.0},
    "breathing": {"vt_ml": 8.0, "rate_per_min": 50.0},
    "cpap": {"pressure_cmh2o": 6.0},
    "bench": {
        "gas_ml_cmh2o": 0.5,
        "noise": {"flow_ml_s": 0.1},
        "piston": {
            "stroke_ml": 200.0, "max_flow_ml_s": 600.0, "residual_ml": 10.0, "dead_space_ml": 1.0
        },
        "mask": {"volume_ml": 2.0, "vent_l_min": 6.0, "hose_ml": 80.0, "valve": False},
        "circuit": {"limb_cmh2o_s_l": 1.0, "volume_ml": 30.0},
        "pneumatics": {"inspiratory_l_min": 12.0, "expiratory_l_min": 20.0},
        "ventilator": {
            "vt_ml": 6.0, "rate_per_min": 50.0, "ti_s": 0.4, "rise_s": 0.1, "max_ti_s": 0.8,
            "apnoea_s": 5.0, "bias_flow_ml_s": 8.0, "max_flow_ml_s": 450.0,
            "valve_cmh2o_s_l": 40.0, "max_pressure_cmh2o": 55.0,
        },
    },
}  # fmt: skip
"""The defaults that change for `size = "neonatal"`."""
