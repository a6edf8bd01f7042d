"""The defaults are an average adult. The paper gives few of them; docs/models says which."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hil_models.cardiopulmonary import COMPARTMENTS
from hil_models.compiled import PatientParameters
from hil_models.effort.shapes import Effort, ParabolicEffort
from hil_models.parameters import Parameters, quantity

GAS_CONSTANTS_MMHG = {"dry": 713.0, "wet": 760.0, "btps": 863.0}
"""Alveolar PCO2 is this × CO2 output / alveolar ventilation, under each convention."""


class Collapse(Parameters):
    """Sick compartments. Each pressure is spread evenly from half to 1.5 times its value."""

    collapsed_share: float = quantity(0.0, "", 0.0, 0.9, "Collapsed for good")
    recruitable_share: float = quantity(0.0, "", 0.0, 0.9, "Collapsed but recruitable")
    opening_cmh2o: float = quantity(25.0, "cmH2O", 5.0, 50.0, "Mean opening pressure")
    closing_cmh2o: float = quantity(6.0, "cmH2O", 0.0, 30.0, "Mean closing pressure")
    opening_s: float = quantity(2.0, "s", 0.0, 60.0, "Time to reopen")

    @model_validator(mode="after")
    def _check_shares_and_pressures(self) -> Self:
        if self.collapsed_share + self.recruitable_share > 0.95:
            raise ValueError("collapsed_share and recruitable_share must total 0.95 or less")
        if self.closing_cmh2o >= self.opening_cmh2o:
            raise ValueError("closing_cmh2o must be below opening_cmh2o")
        return self


Factors = Annotated[
    tuple[Annotated[float, Field(ge=0.01, le=1000.0, strict=True)], ...],
    Field(min_length=1, max_length=COMPARTMENTS),
]


class Compartments(Parameters):
    """Factors that are shared evenly among the 100, in order. The first are those that collapse."""

    stiffness: Factors = Field((1.0,), title="Stiffness, against a healthy compartment's")
    resistance: Factors = Field((1.0,), title="Inlet resistance, against a healthy compartment's")


class Blood(Parameters):
    """Circulation, chemistry and the body's stores."""

    cardiac_output_l_min: float = quantity(5.4, "L/min", 0.3, 20.0, "Cardiac output")
    output_fall_per_cmh2o: float = quantity(
        0.0, "/cmH2O", 0.0, 0.05, "Output lost per cmH2O of mean Paw"
    )
    shunt_share: float = quantity(0.02, "", 0.0, 0.8, "Anatomical shunt")
    hb_g_dl: float = quantity(14.5, "g/dL", 4.0, 22.0, "Haemoglobin")
    temperature_c: float = quantity(37.2, "°C", 30.0, 42.0, "Temperature")
    base_excess_mmol_l: float = quantity(0.0, "mmol/L", -15.0, 15.0, "Base excess")
    renal_mmol_l_h: float = quantity(0.15, "mmol/L/h", 0.0, 36_000.0, "Renal compensation")
    vasoconstriction: float = quantity(3.0, "", 1.0, 10.0, "Hypoxic rise in vascular resistance")
    arterial_ml: float = quantity(1200.0, "mL", 50.0, 3000.0, "Arterial blood")
    venous_ml: float = quantity(3500.0, "mL", 120.0, 6000.0, "Venous blood")
    tissue_l: float = quantity(40.0, "L", 1.5, 100.0, "Tissue water")


class Mask(Parameters):
    """A mask within the model. `with-cpap` wears it only when simulated alone on CPAP."""

    worn: Literal["with-cpap", "always", "never"] = Field("with-cpap", title="Mask")
    volume_ml: float = quantity(222.0, "mL", 10.0, 2000.0, "Mask volume")
    hose_ml: float = quantity(680.0, "mL", 0.0, 3000.0, "Hose volume")
    vent_l_min: float = quantity(28.0, "L/min", 0.0, 150.0, "Vent flow at 10 cmH2O")
    vent: Literal["orifice", "constant"] = Field("orifice", title="Vent law")


class CardiopulmonaryParameters(PatientParameters):
    """Stiffness, extrinsic pressure and each airway's resistance follow from the first three."""

    effort: Effort = Field(
        ParabolicEffort(peak_cmh2o=8.0, rate_per_min=14.0), discriminator="kind", title="Effort"
    )
    r_cmh2o_s_l: float = quantity(5.0, "cmH2O/(L/s)", 1.0, 100.0, "Airway resistance")
    c_ml_cmh2o: float = quantity(75.0, "mL/cmH2O", 2.0, 200.0, "Compliance at FRC")
    r_exp_cmh2o_s_l: float = quantity(
        0.0, "cmH2O/(L/s)", 0.0, 200.0, "Expiratory resistance (0 is the same)"
    )
    leak_l_min: float = quantity(0.0, "L/min", 0.0, 120.0, "Leak at the patient, at 10 cmH2O")
    frc_ml: float = quantity(3000.0, "mL", 60.0, 6000.0, "Functional residual capacity")
    c_wall_ml_cmh2o: float = quantity(140.0, "mL/cmH2O", 5.0, 500.0, "Chest wall, for Ppl only")
    dead_space_ml: float = quantity(150.0, "mL", 5.0, 600.0, "Series dead space")
    unperfused_share: float = quantity(0.0, "", 0.0, 0.8, "Parallel dead space")
    vo2_ml_min: float = quantity(260.0, "mL/min", 0.0, 1500.0, "Oxygen consumption")
    respiratory_quotient: float = quantity(0.8, "", 0.6, 1.3, "Respiratory quotient")
    additive_share: float = quantity(0.0, "", 0.0, 0.9, "Inspired helium")
    gas_conditions: Literal["dry", "wet", "btps"] = Field("dry", title="Gas conditions")
    collapse: Collapse = Field(Collapse(), title="Collapse")
    compartments: Compartments = Field(Compartments(), title="Compartments")
    blood: Blood = Field(Blood(), title="Blood")
    mask: Mask = Field(Mask(), title="Mask")

    @model_validator(mode="after")
    def _gases_fit(self) -> Self:
        if self.fio2 + self.additive_share > 1.0 + 1e-9:
            raise ValueError("fio2 and additive_share must total 1 or less")
        if 0.0 < self.r_exp_cmh2o_s_l < 0.5 * self.r_cmh2o_s_l:
            raise ValueError("r_exp_cmh2o_s_l must be at least half of r_cmh2o_s_l, or 0")
        return self

    def ventilator(self) -> dict[str, Any]:
        """Healthy lungs need little support."""
        return {"peep_cmh2o": 5.0, "above_peep_cmh2o": 7.0 if self.effort.kind == "none" else 3.0}
