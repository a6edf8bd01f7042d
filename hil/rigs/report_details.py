"""A rig file's `[report]` table: who tested what, and with which instruments."""

from datetime import date

from pydantic import Field

from hil_models.parameters import Parameters, quantity


class ReportedInstrument(Parameters):
    """A reference instrument. A `name` that is one of the rig's roles means that device."""

    name: str = Field(min_length=1, max_length=200, title="Instrument")
    serial_number: str = Field("", max_length=200, title="Serial number")
    calibrated: date | None = Field(None, title="Calibrated on")
    due: date | None = Field(None, title="Next calibration")
    volume_percent: float = quantity(0.0, "% of reading", 0, 50, "Uncertainty of volume")
    pressure_cmh2o: float = quantity(0.0, "cmH2O", 0, 10, "Uncertainty of pressure")
    oxygen_percent: float = quantity(0.0, "% oxygen", 0, 20, "Uncertainty of oxygen")
    leak_ml_min: float = quantity(0.0, "mL/min", 0, 1000, "Uncertainty of leak")


class ReportDetails(Parameters):
    """What is left empty is a line to fill in by hand."""

    lab: str = Field("", max_length=200, title="Lab")
    operator: str = Field("", max_length=200, title="Operator")
    device_under_test: str = Field("", max_length=200, title="Device under test")
    asset: str = Field("", max_length=200, title="Asset number")
    model: str = Field("", max_length=200, title="Make and model")
    serial_number: str = Field("", max_length=200, title="Serial number")
    instruments: tuple[ReportedInstrument, ...] = Field((), title="Instruments")

    def uncertainty(self, key: str) -> float:
        """The largest that any instrument gives for a quantity, such as `volume_percent`."""
        return max((getattr(each, key) for each in self.instruments), default=0.0)
