"""The patient's effort as a catheter or a lung simulator recorded it: Edi, Pes or Pmus.

Each is turned into bins that are zero at rest and negative in an inspiratory effort.
"""

import math

from hil.analysis import history
from hil.analysis.binning import GIVEN, KNOWN, VOLUME
from hil.analysis.numerics import extreme, mean, regress, remember
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record

NO_REFERENCE, MUSCLE, OESOPHAGUS, DIAPHRAGM = range(4)
EFFORT_CMH2O = 2.0
"""The least that counts as an effort, in Pes or in an estimate."""
PMUS_EFFORT_CMH2O, EDI_EFFORT_UV = 0.5, 1.0


@inner
def strongest(breath: Record, effort: Floats, least: float) -> int:
    """The peak of this breath's effort, which may come after cycling. A second is passed over."""
    peak = int(breath.onset)
    for i in range(peak, int(breath.cycle)):
        if effort[i] < effort[peak]:
            peak = i
        elif effort[peak] <= -least and effort[i] > 0.2 * effort[peak]:
            break
    while peak + 1 < breath.count and effort[peak + 1] < effort[peak]:
        peak += 1
    return peak


@inner
def is_alive(values: Floats, count: int, swings: Floats) -> bool:
    """Whether a catheter's signal has moved in recent breaths. An unplugged one reads steadily."""
    swing = values[extreme(values, 0, count, 1.0)] - values[extreme(values, 0, count, -1.0)]
    remember(swings, swing)
    return bool(swings[extreme(swings, 0, len(swings), 1.0)] > 0)


@inner
def read_pmus(row: Record, breath: Record, bins: Floats) -> None:
    """Take the Pmus in `KNOWN` as it is. It may carry the heartbeat, which goes both ways."""
    known, count = bins[KNOWN], int(breath.count)
    ripple = min(max(known[extreme(known, 0, count, 1.0)], 0.0), EFFORT_CMH2O)
    breath.reference, breath.least_effort = MUSCLE, PMUS_EFFORT_CMH2O + ripple
    row.effort_known = True
    for i in range(count):
        bins[GIVEN, i] = known[i]


@inner
def read_edi(breath: Record, bins: Floats, recent: Floats) -> None:
    """Take the ECG and the tonic level out of the Edi in `GIVEN`."""
    given, count = bins[GIVEN], int(breath.count)
    window = recent[history.EDI_WINDOW, :7]
    for i in range(-3, count + 3):
        median = remember(window, given[min(max(i, 0), count - 1)])
        if i >= 3:
            given[i - 3] = median
    tonic = remember(recent[history.TONIC_EDI], given[extreme(given, 0, count, -1.0)])
    for i in range(count):
        given[i] = tonic - given[i]
    breath.reference, breath.least_effort = DIAPHRAGM, EDI_EFFORT_UV


@inner
def read_pes(row: Record, breath: Record, bins: Floats, recent: Floats) -> None:
    """Take the chest wall's recoil out of the Pes in `KNOWN`, and use it if it is sound.

    While the muscles rest, Pes follows that recoil alone. What else it does then, such as the
    heartbeat, gives its margin. Where there is Edi too, Edi says when the effort was.
    """
    pes, volume, count = bins[KNOWN], bins[VOLUME], int(breath.count)
    start, stop = int(breath.rest_starts), int(breath.rest_ends)
    wall = max(0.0, remember(recent[history.CHEST_WALL], regress(pes, volume, start, stop)[0]))
    if start < stop:
        breath.pes_rest = mean(pes, start, stop) - wall * mean(volume, start, stop)
    for i in range(count):
        pes[i] -= breath.pes_rest + wall * volume[i]
    squares, breaths = 0.0, 0
    for i in range(start, stop):
        squares += pes[i] ** 2
    for each in recent[history.CHEST_WALL]:
        breaths += math.isfinite(each)
    # The recoil is measured over part of the breath's volume, and extended to all of it.
    spanned = abs(volume[start] - volume[max(start, stop - 1)])
    extension = volume[int(breath.cycle) - 1] / spanned / math.sqrt(breaths)
    margin = 2 * math.sqrt(squares / max(1, stop - start)) * (1 + extension)
    breath.pes_margin = remember(recent[history.PES_RIPPLE], margin)
    peak = -pes[strongest(breath, pes, EFFORT_CMH2O)]
    has_edi, edi = breath.reference == DIAPHRAGM, bins[GIVEN]
    silent = peak + breath.pes_margin < EFFORT_CMH2O and peak < 0.5 * EFFORT_CMH2O
    silent = silent and not (has_edi and -edi[strongest(breath, edi, 1.0)] >= EDI_EFFORT_UV)
    row.effort_known = silent or peak >= max(EFFORT_CMH2O, 2.5 * breath.pes_margin)
    if row.effort_known:
        row.chest_wall_cmh2o_l, row.pes_rest_cmh2o = wall, breath.pes_rest
        row.pmus_margin_cmh2o = breath.pes_margin
        if not has_edi:
            breath.reference = OESOPHAGUS
            for i in range(count):
                edi[i] = pes[i]
