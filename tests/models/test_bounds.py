"""Seeded sweeps across each paper's parameter bounds, under rough pressures and flows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.patients import drive, load_patient
from hil.research.validation import preterm
from hil.research.validation.findings import range_error
from hil.research.validation.reference import held, solve_preterm


def within(**bounds):
    keys = {key.replace("__", "."): st.floats(*pair) for key, pair in bounds.items()}
    return st.fixed_dictionaries(keys)


def staircases(low, high):
    return st.lists(st.floats(low, high), min_size=4, max_size=4).map(
        lambda each: np.repeat(each, 50)
    )


TABLE_6 = within(
    elasticity_per_cmh2o=(0.04, 0.07), opening_cmh2o=(0.1, 8), opening_range_cmh2o=(0.5, 3),
    tlc_ml=(53, 73), wall_range_cmh2o=(0.48, 2.4), effort__peak_cmh2o=(2, 8), rv_ml=(20, 26),
    effort__rate_per_min=(45, 75), r_upper_cmh2o_s_l=(10, 30), r_tissue_cmh2o_s_l=(10, 30),
    wall_relaxed_share=(0.2, 0.3), r_small_cmh2o_s_l=(6, 18), airway_max_ml=(2, 3),
    airway_centre_cmh2o=(3.3, 5.5), airway_range_cmh2o=(3.3, 5.5), k_small=(-20, -10),
    r_small_extra_cmh2o_s_l=(10, 30), k_upper_cmh2o_s2_l2=(45, 75), c_tissue_ml_cmh2o=(3, 7),
    inertance_cmh2o_s2_l=(0.23, 0.43), k_collapsible_cmh2o_s_l=(0.05, 0.15),
)  # fmt: skip
TABLE_2 = within(
    effort__rise_s=(0.15, 0.25), effort__inspiration_s=(0.75, 1), effort__release_s=(0.3, 0.5),
    effort__peak_cmh2o=(1.36, 6.8), effort__rate_per_min=(20, 30), c_alveoli_ml_mmhg=(10, 100),
    c_bronchi_ml_mmhg=(1, 10), c_trachea_ml_mmhg=(1, 10), c_tube_ml_mmhg=(1, 10),
    c_thorax_ml_mmhg=(300, 500), beta_per_mmhg=(0.03, 0.05), r_inlet_mmhg_s_l=(0.5, 5),
    k1_tube_mmhg_s_l=(0.5, 5), k1_trachea_mmhg_s_l=(0.5, 5), r_bronchi_mmhg_s_l=(0.5, 5),
)  # fmt: skip
SUBJECTS_AND_SICKNESS = within(
    r_cmh2o_s_l=(3.8, 30), c_ml_cmh2o=(20, 100), frc_ml=(1500, 3400), fio2=(0.21, 1),
    vo2_ml_min=(180, 400), effort__peak_cmh2o=(0, 20), blood__cardiac_output_l_min=(3, 8),
    collapse__collapsed_share=(0, 0.4), collapse__recruitable_share=(0, 0.5),
    collapse__opening_s=(0, 0.4), mask__vent_l_min=(0, 45),
)  # fmt: skip


def assert_sound(patient, **given_signal):
    before_ml = patient.gas_volume_ml()
    run = drive(patient, 0.01, **given_signal)
    run.pop("secretion_index", None)
    assert np.isfinite(list(run.values())).all()
    assert run["co2_mmhg"].min() >= 0
    assert patient.gas_volume_ml() - before_ml == pytest.approx(
        0.01 * run["flow_ml_s"].sum(), abs=1e-6
    )
    return run


@given(TABLE_6, st.sampled_from(["full", "reduced"]), staircases(-5, 30), staircases(-4, 10))
def test_preterm(changes, form, pressures, flows):
    patient = load_patient("preterm-treated", changes | {"form": form}).build()
    patient.settle(5.0)
    assert assert_sound(patient, paw_cmh2o=pressures)["lung_volume_ml"].min() > 0
    patient.settle(8.0)
    assert assert_sound(patient, flow_ml_s=flows)["lung_volume_ml"].min() > 0


@settings(max_examples=6)
@given(TABLE_6)
def test_preterm_follows_scipy_across_the_bounds(changes):
    spec = load_patient("preterm-treated", changes)
    ours = drive(spec.build(), 0.01, paw_cmh2o=held(preterm.PRESSURES))
    for column, exact in solve_preterm(spec.parameters, False, preterm.PRESSURES, "LSODA").items():
        assert range_error(ours[column], exact) < 1


@given(TABLE_2, staircases(0, 40), staircases(-50, 800))
def test_secretion(changes, pressures, flows):
    patient = load_patient("secretion-low", changes).build()
    for signal in ({"paw_cmh2o": pressures}, {"flow_ml_s": flows}):
        patient.settle(10.0)
        assert_sound(patient, **signal)
        assert min(patient.compartments_ml().values()) > 0


@settings(max_examples=12)
@given(SUBJECTS_AND_SICKNESS, staircases(-10, 45), staircases(-2000, 1000))
def test_cardiopulmonary(changes, pressures, flows):
    patient = load_patient("subject-1", changes | {"mask.worn": "always"}).build()
    patient.settle(5.0)
    before = patient.gas_balance_ml()
    for signal in ({"paw_cmh2o": pressures}, {"flow_ml_s": flows}):
        assert np.isfinite(list(drive(patient, 0.01, **signal).values())).all()
        assert patient._body["alveoli"]["gas_ml"].min() > -1e-12
        assert patient.gas_balance_ml() == pytest.approx(before, abs=1e-6)
