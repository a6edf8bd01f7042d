"""The table of lungs and ventilator settings that the accuracy and fidelity checks share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, model_validator

from hil.analysis import BreathTable, find_breaths
from hil.base.settings import flatten, nest
from hil.checks.procedures.case_runner import Trial, dialled_keys
from hil.checks.procedures.check_in_progress import is_all_simulated
from hil.checks.procedures.procedure import Procedure
from hil.checks.procedures.profiles import Count, Name, NotNegative, Profile
from hil.checks.verdicts.result import Case
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.rigs.schema import NEONATAL
from hil_models.parameters import Parameters

NEONATAL_VT_ML = 50.0
NEONATAL_STROKE_ML = 500.0
_LUNG = ("r_cmh2o_s_l", "c_ml_cmh2o")


class Lung(Parameters):
    """A named linear lung, and the PEEP that it is given."""

    name: Name
    c_ml_cmh2o: Annotated[float, Field(ge=0.1, le=300, strict=True)]
    r_cmh2o_s_l: Annotated[float, Field(ge=0.5, le=500, strict=True)]
    peep_cmh2o: Annotated[float, Field(ge=0, le=40, strict=True)]


class LungCase(Lung):
    """With `above_peep_cmh2o` it is pressure control, and `vt_ml` only says which rig it needs."""

    vt_ml: Annotated[float, Field(ge=1, le=2000, strict=True)]
    above_peep_cmh2o: Annotated[float, Field(ge=1, le=60, strict=True)] | None = None
    rate_per_min: Annotated[float, Field(ge=2, le=150, strict=True)]
    ti_s: Annotated[float, Field(ge=0.1, le=5, strict=True)]
    o2_percent: Annotated[float, Field(ge=21, le=100, strict=True)] = 21.0

    @model_validator(mode="after")
    def _leaves_time_to_exhale(self) -> Self:
        if self.ti_s > 60 / self.rate_per_min - 0.1:
            raise ValueError("ti_s leaves under 0.1 s to exhale at this rate_per_min")
        return self

    @property
    def size(self) -> str:
        """Which piston it needs."""
        return "neonatal" if self.vt_ml <= NEONATAL_VT_ML else "adult"

    def settings(self) -> dict[str, Any]:
        """The lung, and the ventilator's dials."""
        unused = "above_peep_cmh2o" if self.above_peep_cmh2o is None else "vt_ml"
        mode = "vc" if self.above_peep_cmh2o is None else "pc"
        return {"size": self.size, "mode": mode, **self.model_dump(exclude={"name", unused})}


class LungProfile(Profile):
    """How long each case is given, and the cases."""

    settle_s: NotNegative
    breaths: Count
    cases: tuple[LungCase, ...] = Field(min_length=1)


_Profile = TypeVar("_Profile", bound=LungProfile)


class LungProcedure(Procedure[_Profile]):
    """A simulated rig takes either size. A real one runs only the cases of its own."""

    rig_kind = "lung"
    cases_in_a_part = 4

    @property
    def size(self) -> str:
        """The size of the rig as it was given."""
        return "neonatal" if self.rig.settings.limits.stroke_ml <= NEONATAL_STROKE_ML else "adult"

    def keys_it_sets(self) -> set[str]:
        return dialled_keys(name for row in self.profile.cases for name in row.settings())

    def obstacle(self, case: Case) -> str | None:
        size = case.settings["size"]
        if size == self.size or is_all_simulated(self.rig):
            return None
        if "flow_generator" not in self.rig.settings.devices:
            return (
                f'The {size} cases need a lung of that size, and size = "{size}" in the rig file.'
            )
        return f"The {size} cases need a rig with a piston of that size."

    def sized(self, size: str) -> Rig:
        """The rig with the other size's piston, circuit and limits, and all else kept."""
        if size == self.size:
            return self.rig
        dropped = {*flatten(NEONATAL), "compensation.gas_ml_cmh2o"}
        kept = {key: value for key, value in flatten(self.rig.table).items() if key not in dropped}
        return replace(self.rig, table=nest(kept)).changed({"size": size})

    def trials(self, cases: Sequence[Case], settle_s: float) -> list[Trial]:
        """Each is recorded for long enough to hold the profile's number of whole breaths."""
        return [
            Trial(
                case,
                {key: case.settings[key] for key in _LUNG},
                {k: v for k, v in case.settings.items() if k not in (*_LUNG, "size")},
                settle_s,
                (self.profile.breaths + 1.3) * 60 / case.settings["rate_per_min"],
            )
            for case in cases
        ]


def piston_breaths(recording: Recording) -> BreathTable:
    """Breaths found from the piston alone, as the ventilator under test may mark them late."""
    own = ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "held")
    signals = {name: column for name, column in recording.signals.items() if name in own}
    return find_breaths(replace(recording, signals=signals))
