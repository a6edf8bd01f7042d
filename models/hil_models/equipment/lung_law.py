"""The lung law that a piston follows at 1 kHz. `firmware_stubs/src/law.c` is the same in C.

    Paw = still + slope × (t − t₀) + elastance × position + R × Q + K2 × Q × |Q|

Q and position are those at the port, so they include the gas that is compressed in the cylinder.
Each step estimates the pressure and its drift, rolls the piston forward through the commands that
its readings do not yet show, and asks for the acceleration that meets the law a moment later.
"""

import numpy as np

from hil_models.kernel import Record, kernel
from hil_models.records import layout

STEP_S = 0.001
MOST_DELAY_STEPS = 8
HORIZON_S = 0.003
"""When the law is to be met. Sooner passes more noise to the motor, and later lags."""
PRESSURE_GAIN, DRIFT_GAIN = 0.7, 0.35
"""An alpha-beta filter on the pressure, a little under critical damping."""
GAS_SHARE = 0.5
"""The piston's flow is expected to move the pressure half as much as in a sealed circuit, since
the ventilator may be anything from a flow source to a pressure source."""
MOST_CANCELLED_SHARE = 0.5
"""The piston moves against the pressure to make up for the gas in its cylinder. That is positive
feedback, which stays stable while it cancels well under the whole compliance of the circuit."""
TREND_GAIN, EDGE_LEAD = 0.3, 2.5
"""The gas flows as soon as the pressure's slope changes, and the piston follows about 6 ms later.
The slope's lead over its recent trend, times 2.5, extrapolates it by about that time."""
EDGE_NOISE_CMH2O_S = 25.0
"""A smaller change of slope is within three times its noise, which must not be amplified."""
LEAST_LEADING_S = 0.025
"""If R times the circuit's compliance is less, the lead would cost stability. The lung's own flow
is then far larger than the gas's, so it is not needed."""
LONGEST_SLOPE_S = 0.06
"""An effort is not carried on beyond this, when updates are lost."""

TERMS = (
    "still_cmh2o", "slope_cmh2o_s", "elastance_cmh2o_ml", "r_in_cmh2o_s_l", "r_out_cmh2o_s_l",
    "k2_cmh2o_s2_l2",
)  # fmt: skip
LAW = layout(
    *TERMS,
    *("lag_s", "gas_ml_cmh2o", "delay_steps", "max_flow_ml_s", "max_acceleration_ml_s2"),
    *("residual_ml", "compression_per_cmh2o"),
    *("running", "paw_cmh2o", "drift_cmh2o_s", "trend_cmh2o_s", "last_ml_s", "wanted_ml_s"),
    sent_ml_s=np.dtype((np.float64, MOST_DELAY_STEPS)),
)


@kernel
def clamp(value: float, most: float) -> float:
    return min(max(value, -most), most)


@kernel
def follow_law(law: Record, paw: float, flow: float, position: float, since_s: float) -> float:
    """The drive's command, from readings taken `since_s` after t₀. Also sets `wanted_ml_s`."""
    give = GAS_SHARE / law.gas_ml_cmh2o if law.gas_ml_cmh2o > 0.0 else 0.0
    approach = min(STEP_S / (law.lag_s + STEP_S / 2), 1.0)
    steps, most_ml_s = int(law.delay_steps), law.max_acceleration_ml_s2 * STEP_S
    if not law.running:
        law.running, law.paw_cmh2o, law.drift_cmh2o_s, law.last_ml_s = 1.0, paw, give * flow, flow
        law.trend_cmh2o_s = 0.0
        for index in range(MOST_DELAY_STEPS):
            law.sent_ml_s[index] = flow

    expected = law.paw_cmh2o + STEP_S * (law.drift_cmh2o_s - give * (flow + law.last_ml_s) / 2)
    law.drift_cmh2o_s += DRIFT_GAIN / STEP_S * (paw - expected)
    law.paw_cmh2o = paw = expected + PRESSURE_GAIN * (paw - expected)
    law.last_ml_s, rising = flow, law.drift_cmh2o_s - give * flow
    edge = rising - law.trend_cmh2o_s
    law.trend_cmh2o_s += TREND_GAIN * edge

    for index in range(steps - 1, -1, -1):
        change = clamp((law.sent_ml_s[index] - flow) * approach, most_ml_s)
        moved_ml = (flow + change / 2) * STEP_S
        flow, position = flow + change, position + moved_ml
        paw += law.drift_cmh2o_s * STEP_S - give * moved_ml

    cylinder = (law.residual_ml + position) * law.compression_per_cmh2o
    cancelled = clamp(cylinder, MOST_CANCELLED_SHARE * law.gas_ml_cmh2o)
    compressing = cancelled * rising
    density = 1.0 + paw * law.compression_per_cmh2o
    position, port = position + cylinder * paw, flow * density + compressing

    ahead_s = clamp(since_s + steps * STEP_S + HORIZON_S, LONGEST_SLOPE_S)
    still = law.still_cmh2o + law.slope_cmh2o_s * ahead_s + law.elastance_cmh2o_ml * position
    filling = (law.elastance_cmh2o_ml + give) * HORIZON_S / 2
    turbulent = law.k2_cmh2o_s2_l2 * 1e-6 * abs(port)
    push = paw + law.drift_cmh2o_s * HORIZON_S - still + turbulent * port - filling * flow
    r = 1e-3 * (law.r_in_cmh2o_s_l if push > 0.0 else law.r_out_cmh2o_s_l)
    r += 2 * turbulent + filling
    law.wanted_ml_s = clamp((push - r * compressing) / (r * density), law.max_flow_ml_s)

    lead = EDGE_LEAD if r * law.gas_ml_cmh2o > LEAST_LEADING_S else 0.0
    coming = cancelled * lead * (edge - clamp(edge, EDGE_NOISE_CMH2O_S))
    change = clamp((law.wanted_ml_s - coming - flow) * (STEP_S / HORIZON_S), most_ml_s)
    command = clamp(flow + change / approach, law.max_flow_ml_s)
    for index in range(MOST_DELAY_STEPS - 1, 0, -1):
        law.sent_ml_s[index] = law.sent_ml_s[index - 1]
    law.sent_ml_s[0] = command
    return command
