"""A requirement: something to measure, a window that is tied to steps, and pass/fail limits."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hil.base.settings import Table
from hil_models.parameters import Parameters

Number = Annotated[float, Field(strict=True)]
NotNegative = Annotated[float, Field(ge=0, le=1e7, strict=True)]
Positive = Annotated[float, Field(gt=0, le=1e7, strict=True)]
Statistic = Literal["worst", "median", "mean", "min", "max", "last"]
SUBJECTS = ("breath", "signal", "alarm", "measure")


class Tolerance(Parameters):
    """A fixed amount plus a share of the target."""

    fixed: NotNegative = 0.0
    percent: NotNegative = 0.0


class Requirement(Parameters):
    """One `[[expect]]` entry. docs/reference/scenarios.md describes each key."""

    id: str = Field("", max_length=80)
    name: str = ""
    breath: str = ""
    signal: str = ""
    alarm: str = ""
    measure: str = ""
    """A registered function. `name.key` takes one of its values, if it gives several."""
    given: Table = Field(default_factory=dict)
    """Further arguments of that function."""
    after: str = ""
    from_s: NotNegative = 0.0
    within_s: Positive | None = None
    to_s: Positive | None = None
    until: str = ""
    of: Statistic = "worst"
    min: Number | None = None
    max: Number | None = None
    tolerance: Tolerance | None = None
    target: Number | str | None = None
    """What the tolerance is about: a number, or another value of the same measure."""
    uncertainty: Tolerance | None = None
    """The instrument's, with a percent of the reading. A value this near a limit is unknown."""
    side: Literal["both", "above", "below"] = "both"
    absent: bool = False
    label: str = ""
    """What a failure's sentence calls the value."""
    unit: str = ""
    advice: str = ""
    advisory: bool = False
    """A breach is only a warning."""
    optional: bool = False
    """It is left out of a case that gives it nothing to judge."""

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        bounds = [bound for bound in (self.min, self.max) if bound is not None]
        if sum(bool(getattr(self, subject)) for subject in SUBJECTS) != 1:
            raise ValueError("give one of breath, signal, alarm and measure")
        if self.alarm and (bounds or self.tolerance or "of" in self.model_fields_set):
            raise ValueError("an alarm takes no min, max, tolerance or of")
        if not self.alarm and (self.absent or not (bounds or self.tolerance)):
            raise ValueError("give min or max, or a tolerance. Only an alarm can be absent")
        if self.tolerance and (bounds or (self.target is None and not self.measure)):
            raise ValueError("a tolerance needs a target, and takes the place of min and max")
        if bounds != sorted(bounds):
            raise ValueError("min is above max")
        if self.to_s is not None and self.until:
            raise ValueError("give to_s or until, and not both")
        if self.to_s is not None and self.to_s <= self.from_s:
            raise ValueError("to_s must be after from_s")
        return self

    @property
    def subject(self) -> str:
        """The name of the column, alarm or measured value."""
        return self.breath or self.signal or self.alarm or self.measure.rpartition(".")[2]
