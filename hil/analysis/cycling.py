"""When a ventilator ends inspiration. The breath table, the checks and the fits all ask here.

Cycling is the last sharp fall of pressure before peak expiratory flow. Flow alone cannot show it,
because an effort can make flow turn later than that, or sooner.
"""

from typing import NamedTuple

import numpy as np

from hil.analysis.numerics import extreme
from hil_models.compiling import inner
from hil_models.kernel import Floats

RELEASED_SHARE = 0.25
"""The ventilator has released a breath when this share of its pressure above PEEP is left."""
_CUT_PER_S = 6.0
"""Of peak flow. Muscles that relax slow the flow by less than this, and a valve by more."""


class Cycling(NamedTuple):
    """The start and the end of one cycling."""

    last_sample: int
    """The last sample of inspiration, after which pressure falls."""
    expiration_s: float
    """When flow last turned outward, or when pressure was released if flow had not yet turned."""
    last_flow_sample: int
    """The last before flow was cut. A real valve does that first, and pressure falls after it."""


@inner
def cycling_sample(paw: Floats, flow: Floats, turn: int, count: int, rate_hz: float) -> float:
    """Where pressure is a quarter of the way down its fall, or else `turn`, where flow turns."""
    reach, peak = max(1, round(0.08 * rate_hz)), extreme(flow, 0, turn, 1.0)
    top = paw[extreme(paw, 0, turn, 1.0)]
    least = max(0.8, 0.12 * (top - paw[extreme(paw, turn // 2, count, -1.0)]))
    best, best_fall = turn, least
    for i in range(min(extreme(flow, turn - 1, count, -1.0), count - 1 - reach), peak, -1):
        fall = paw[i] - paw[i + reach]
        # An effort lowers pressure too, but draws more flow as it does.
        if fall > best_fall and flow[i + reach] < flow[i]:
            best, best_fall = i, fall
        elif best_fall > least and fall < 0.5 * best_fall:
            break
    if best_fall <= least:
        return float(turn)
    falling = best + 1
    while paw[best] - paw[falling] < 0.25 * best_fall:
        falling += 1
    return falling - 0.5


def find_cycling(
    time_s: Floats, paw: Floats, flow: Floats, peep_cmh2o: float, above_peep_cmh2o: float
) -> Cycling:
    """The cycling in one breath's samples, which run to the next breath and have no gaps."""
    rate_hz, count = (len(time_s) - 1) / float(time_s[-1] - time_s[0]), len(paw)
    # Under a leak, volume goes on rising to the end of the breath.
    turn = int(np.cumsum(flow - max(flow.mean(), 0.0)).argmax()) + 1
    last = falling = min(int(cycling_sample(paw, flow, turn, count, rate_hz) + 0.5), count - 1)
    while last > 0 and (paw[last - 1] - paw[last]) * rate_hz > above_peep_cmh2o:
        last -= 1
    left = paw - peep_cmh2o - RELEASED_SHARE * above_peep_cmh2o
    released_s = next(
        iter(_downward(time_s[last:], left[last:])), time_s[-1 if left[last] > 0 else falling]
    )
    turned_s = _downward(time_s, flow)
    cut, peak = last, flow[:turn].max()
    while cut > 0 and (flow[cut - 1] - flow[cut]) * rate_hz > _CUT_PER_S * peak:
        cut -= 1
    return Cycling(last, float(max(turned_s[turned_s < released_s], default=released_s)), cut)


def _downward(time_s: Floats, values: Floats) -> Floats:
    """The interpolated times at which a signal falls through zero."""
    before = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    share = values[before] / (values[before] - values[before + 1])
    return np.asarray(time_s[before] + share * (time_s[before + 1] - time_s[before]))
