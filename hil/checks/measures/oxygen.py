"""The oxygen that reaches the patient, against its setting."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.checks.measures.conditions import Conditions, Mask
from hil.checks.verdicts.measuring import Failed, Series, Unknown, measure
from hil.checks.verdicts.window import Window
from hil_models.kernel import Floats

AIR_PERCENT = 21.0
SETTLING_S = 60.0
"""How long the oxygen may take to reach a new setting, or to return to it."""
_COLUMNS = ("delivered_o2_percent", "flow_sensor_o2_percent")
_SMOOTHING_S = 1.0


def delivered_percent(now: Conditions) -> Floats | None:
    """What the simulated bench or a flow analyser measured, if either did."""
    signals = now.recording.signals
    return next(
        (signals[n] for n in _COLUMNS if n in signals and np.isfinite(signals[n]).any()), None
    )


def upset(now: Conditions) -> Mask:
    """Something keeps the oxygen from its setting, or did so lately."""
    causes = now.supply_failed | now.sensor_is_wrong("oxygen") | now.out_of_service | now.standby
    return now.lasting(causes, seconds=SETTLING_S)


def settling(now: Conditions) -> Mask:
    """The oxygen may still be on its way to the setting."""
    from_air = now.starting & (now.dial("o2_percent") > AIR_PERCENT)
    return now.lasting(from_air | now.changed("bench.ventilator.o2_percent"), seconds=SETTLING_S)


@measure
def o2_percent(window: Window) -> Series | None:
    """The oxygen each second. While it settles, it may be between the old and new settings."""
    now = Conditions.of(window.whole)
    if (delivered := delivered_percent(now)) is None:
        return None
    stride, back = round(_SMOOTHING_S * now.rate_hz), round(SETTLING_S / _SMOOTHING_S)
    values, starts = delivered[::stride], np.arange(0, len(delivered), stride)

    def lately(extreme: np.ufunc) -> Floats:
        each_second = extreme.reduceat(now.dial("o2_percent"), starts)
        earlier = np.concatenate([np.full(back, AIR_PERCENT), each_second])
        return np.asarray(extreme.reduce(sliding_window_view(earlier, back + 1), axis=1))

    target = np.clip(values, lately(np.minimum), lately(np.maximum))
    kept = ~upset(now)[::stride] & (now.time_s[::stride] >= window.from_s)
    return Series(now.time_s[::stride][kept], values[kept], target[kept])


@measure
def oxygen_step(window: Window, from_percent: float, to_percent: float) -> dict[str, object]:
    """The window begins as the dial is turned."""
    now = Conditions.of(window.whole)
    if (delivered := delivered_percent(now)) is None:
        raise Unknown("This rig does not measure oxygen. Add a flow analyser that does.")
    own = slice(now.at(window.from_s), now.at(window.to_s))
    share = (delivered[own] - from_percent) / (to_percent - from_percent)
    final = float(np.nanmean(delivered[own][-round(5 * now.rate_hz) :]))
    # It has responded once it stays beyond nine tenths of the step.
    short = np.flatnonzero(~(share >= 0.9))
    response: object = (short[-1] + 1 if len(short) else 0) / now.rate_hz
    if len(short) and short[-1] == len(share) - 1:
        never = f"The oxygen was still {final:.0f} % when it had been set to {to_percent:g} %"
        response = Failed(f"{never} for {window.to_s - window.from_s:.0f} s.", value=math.inf)
    return {"response_time_s": response, "o2_percent": final}
