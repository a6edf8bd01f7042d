"""What the two stiff models share: Alexander's L-stable two-stage method, and their tangent.

Each stage is a backward Euler step of GAMMA × h. The second starts from the first's end, carried
on by CARRY times the first's change.
"""

import math

from hil_models.compiled import TICK_S
from hil_models.kernel import kernel

GAMMA = 1.0 - math.sqrt(0.5)
CARRY = (1.0 - GAMMA) / GAMMA - 1.0
PROBE_CMH2O = 0.05


@kernel
def substeps(dt_s: float, longest_s: float) -> int:
    """How many equal parts a step is cut into."""
    return max(math.ceil(dt_s / longest_s - 1e-9), 1)


@kernel
def tangent_through(
    paw_cmh2o: float, flow_ml_s: float, probed_ml_s: float, c_ml_cmh2o: float
) -> tuple[float, float, float]:
    """The linear lung that draws the same flows in the next tick, at Paw and just above it."""
    impedance = PROBE_CMH2O / max(probed_ml_s - flow_ml_s, 1e-6)
    r = max(impedance - 0.5 * TICK_S / c_ml_cmh2o, 0.5 * impedance)
    return 1000.0 * r, c_ml_cmh2o, paw_cmh2o - impedance * flow_ml_s
