"""What can be set on the simulated piston."""

from typing import Literal

from pydantic import Field

from hil_models.parameters import Parameters, quantity


class PistonSettings(Parameters):
    """The simulated flow generator, and the airway between it and the mouth."""

    delay_s: float = quantity(0.01, "s", 0, 0.2, "Delay of a flow that the computer sets")
    lag_s: float = quantity(0.01, "s", 0, 0.2, "Lag")
    ramp_s: float = quantity(0.04, "s", 0, 1, "Least time from rest to the highest flow")
    sensor_delay_s: float = quantity(0.002, "s", 0, 0.008, "Delay from its sensors to its drive")
    pressure_step_cmh2o: float = quantity(0.0156, "cmH2O", 0, 1, "Pressure sensor's resolution")
    encoder_counts: float = quantity(150_000.0, "", 100, 1e9, "Encoder counts in a stroke")
    map_version: Literal[1, 2] = Field(2, title="Register map (1 has no lung law)")
    stroke_ml: float = quantity(3000.0, "mL", 10, 10000, "Stroke")
    max_flow_ml_s: float = quantity(4500.0, "mL/s", 10, 20000, "Highest flow")
    residual_ml: float = quantity(
        2000.0,
        "mL",
        1,
        10000,
        "Gas left at the end of stroke",
        "On an adult `lung` rig that doses no CO2 it is 200, as in the documented piston.",
    )
    compressible: bool = Field(True, title="A ventilator compresses the gas in the cylinder")
    dead_space_ml: float = quantity(150.0, "mL", 0, 1000, "Dead space")
