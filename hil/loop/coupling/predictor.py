"""Chooses the piston's flow for the moment at which the command will take effect.

The ventilator's flow is whatever the piston took plus whatever the gas stored. With that and the
commands still on their way, pressure and a linear copy of the patient are rolled forward. The new
command is the one that leaves the piston moving with the patient, and closing any gap in volume.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from hil.loop.coupling.coupling import History
from hil_models.kernel import tick_kernel

SETTLE_S = 0.02
"""How long a new command is given to act before its result is judged. Less makes it jitter."""
CATCH_UP_S = 0.05
"""How quickly a gap in volume is closed. Quicker understates R; slower overstates C."""
YIELD_S = 0.045
"""The ventilator is taken to give way with this time constant: between a flow source, which never
does, and a pressure source, which does at once."""
_STEP_S = 0.001


@dataclass(frozen=True)
class PistonResponse:
    """What stands between a command and the gas."""

    delay_s: float
    lag_s: float
    gas_ml_cmh2o: float | None
    """None on a mask, where the blower and not the gas decides the pressure."""
    reply_s: float = 0.0
    """From one reading to the next, which is a whole number of ticks."""
    pressure_delay_s: float = 0.0
    """How much older a separate sensor's pressure is than the piston's newest reading."""


class Lung(NamedTuple):
    """A linear patient, in mL, s and cmH2O."""

    resistance: float
    elastance: float
    still_cmh2o: float
    effort_cmh2o_s: float


@tick_kernel
def hold(
    paw: float, flow: float, gap_ml: float, still: float, command: float, duration_s: float,
    source: float, give: float, gas: float, lag_s: float,
    resistance: float, elastance: float, effort_cmh2o_s: float,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Roll forward under one command. The ventilator's flow is `source` − `give` × pressure."""
    steps = max(math.ceil(duration_s / _STEP_S), 1)
    dt_s = duration_s / steps
    decay = math.exp(-dt_s / lag_s) if lag_s > 0.0 else 0.0
    for _ in range(steps):
        next_flow = command + (flow - command) * decay
        taken = (flow + next_flow) / 2
        next_paw = (gas * paw + (source - taken) * dt_s) / (gas + give * dt_s)
        wanted = ((paw + next_paw) / 2 - still) / (resistance + elastance * dt_s / 2)
        still += (wanted * elastance + effort_cmh2o_s) * dt_s
        gap_ml += (taken - wanted) * dt_s
        paw, flow = next_paw, next_flow
    return paw, flow, gap_ml, still


class Predictor:
    """Give it each reading with `observe`, and each command that was really sent with `sent`."""

    def __init__(self, response: PistonResponse) -> None:
        self._response = response
        self._gas = response.gas_ml_cmh2o or 1e9
        self._give = self._gas / YIELD_S
        self._history = History(0.0, keep_s=response.delay_s + 0.3)
        self._reading = (math.nan, 0.0, 0.0, 0.0)
        self._source_ml_s = 0.0

    def observe(self, time_s: float, paw_cmh2o: float, flow_ml_s: float, volume_ml: float) -> None:
        """Take a reading."""
        last_s, last_paw, last_flow, last_ml = self._reading
        self._reading = (time_s, paw_cmh2o, flow_ml_s, volume_ml)
        if not time_s > last_s or self._response.gas_ml_cmh2o is None:
            self._source_ml_s = flow_ml_s + self._give * paw_cmh2o
            return
        dt_s = time_s - last_s
        # A reading taken 3 ms late would pass for 30 % more flow, so the measured flows bound it.
        low, high = sorted((last_flow, flow_ml_s))
        taken_ml_s = min(max((volume_ml - last_ml) / dt_s, low), high)
        stored_ml_s = self._gas * (paw_cmh2o - last_paw) / dt_s
        self._source_ml_s = taken_ml_s + stored_ml_s + self._give * (paw_cmh2o + last_paw) / 2

    def sent(self, time_s: float, flow_ml_s: float) -> None:
        """Note a command."""
        self._history.add(time_s, flow_ml_s)

    def command(self, now_s: float, lung: Lung, lung_ml: float) -> float:
        """The flow to send now, for a patient that held `lung_ml` at the newest reading."""
        time_s, paw_cmh2o, flow_ml_s, volume_ml = self._reading
        fixed = (
            self._source_ml_s, self._give, self._gas, self._response.lag_s,
            lung.resistance, lung.elastance, lung.effort_cmh2o_s,
        )  # fmt: skip
        state = (paw_cmh2o, flow_ml_s, volume_ml - lung_ml, lung.still_cmh2o)
        for duration_s, queued in self._history.pieces(time_s - self._response.delay_s, now_s):
            state = hold(*state, queued, duration_s, *fixed)
        settle_s = max(SETTLE_S, 2 * self._response.lag_s)
        misses = []
        for trial in (0.0, 1.0):
            paw, flow, gap_ml, still = hold(*state, trial, settle_s, *fixed)
            misses.append(gap_ml + CATCH_UP_S * (flow - (paw - still) / lung.resistance))
        return misses[0] / (misses[0] - misses[1])
