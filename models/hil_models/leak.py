"""Gas that escapes at the patient, as past a cuff or a mask.

A piston simulates a leak by drawing in extra gas, which uses up its stroke. Once that gas fills
`room_ml` the leak shuts, the piston gives the gas back slowly, and the leak opens again.
"""

import math

from hil_models.compiling import inner
from hil_models.kernel import Record
from hil_models.records import layout

RETURN_S = 30.0
_REFERENCE_CMH2O = 10.0
_LAMINAR_CMH2O = 0.1

LEAK = layout("room_ml", "lost_ml", "returning", "flow_ml_s")


@inner
def advance_leak(leak: Record, l_min: float, paw_cmh2o: float, r: float, dt_s: float) -> float:
    """The flow that escapes. `r`, in cmH2O/(mL/s), is how far that flow lowers the pressure."""
    if leak.lost_ml >= leak.room_ml or leak.lost_ml <= 0.0:
        leak.returning = leak.lost_ml > 0.0
    if leak.returning:
        leak.flow_ml_s = -leak.room_ml / RETURN_S
    elif l_min == 0.0 or (paw_cmh2o < 0.0 and leak.lost_ml <= 0.0 and leak.room_ml < math.inf):
        leak.flow_ml_s = 0.0
    else:
        opening = l_min / 0.06 / math.sqrt(_REFERENCE_CMH2O * max(abs(paw_cmh2o), _LAMINAR_CMH2O))
        leak.flow_ml_s += (opening * paw_cmh2o - leak.flow_ml_s) / (1.0 + r * opening)
    leak.lost_ml += leak.flow_ml_s * dt_s
    return float(leak.flow_ml_s)
