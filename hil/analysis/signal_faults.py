"""Finds the stretches of a recording in which a signal does not show the patient's breathing.

Signals are averaged over quarter seconds, and each is judged against what is usual in the ten
minutes around it, so that no size of patient is assumed.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.base.errors import Message, Remedy
from hil.records.recording import Recording
from hil_models.kernel import Floats

DISCONNECTION, BLOCKAGE, DEAD_FLOW = "disconnection", "blockage", "dead_flow"
FLOW_SCALE, HEAVY_NOISE, NOISE, SPASM = "flow_scale", "heavy_noise", "noise", "oesophageal_spasm"
_LEFT_OUT = "Breaths there are left out."
# Each kind's name, what was seen, and what was done about it.
KINDS = {
    FLOW_SCALE: ("Flow against volume", "Flow integrates to {} the volume column", _LEFT_OUT),
    DISCONNECTION: (
        "Disconnection",
        "Pressure is lost and no gas comes back, as in a disconnection or in standby,",
        _LEFT_OUT,
    ),
    DEAD_FLOW: ("Dead flow", "Flow is stuck at one value while pressure cycles", _LEFT_OUT),
    BLOCKAGE: (
        "Blockage",
        "Pressure rises but almost no gas moves, as with a blocked tube or a dead flow sensor,",
        _LEFT_OUT,
    ),
    HEAVY_NOISE: ("Heavy noise", "Flow is too noisy to show breaths", _LEFT_OUT),
    NOISE: ("Noise", "Flow is noisy", "It was smoothed, and measures of its shape are left out."),
    SPASM: (
        "Oesophageal spasm",
        "Pes rises far above its usual range, as in an oesophageal spasm,",
        "Pes is not used there.",
    ),
}
STEP_S = 0.25
_WINDOW, _CHUNK = 16, 2400
"""In steps: about one breath, and the time over which a signal's usual size is taken."""
_NOISY, _TOO_NOISY, _NOISE_SAMPLES = 0.25, 3.0, 12
"""How far flow may zigzag in one step of about 12 samples, against its usual swing."""
_BLOCKED = 0.3
"""Of the usual volume and compliance. With the tube blocked, the hoses still take some gas."""
_WRONG_SCALE = 5.0
"""A mask's leak can part flow from volume by less than this, and a wrong unit does by more."""
_SMOOTHING_S = 0.4
_MOST_LISTED = 3

Mask = NDArray[np.bool_]


class SignalFault(NamedTuple):
    """A stretch of a recording, and what is wrong in it."""

    start_s: float
    stop_s: float
    kind: str
    detail: str = ""

    @property
    def is_left_out(self) -> bool:
        """Whether no breath is measured in it."""
        return KINDS[self.kind][2] == _LEFT_OUT

    @property
    def label(self) -> str:
        """A word or two for a plot."""
        return KINDS[self.kind][0]

    def as_json(self) -> dict[str, Any]:
        """As a summary lists it."""
        times = {"start_s": round(self.start_s, 3), "stop_s": round(self.stop_s, 3)}
        return times | {"kind": self.kind, "left_out": self.is_left_out}


def find_faults(recording: Recording) -> list[SignalFault]:
    """Every faulty stretch, in order. Those that are left out do not overlap."""
    size = round(STEP_S * recording.rate_hz)
    steps = len(recording) // max(size, 1)
    if size < 2 or steps < 2 * _WINDOW:
        return []
    kinds, spasms, scales = np.zeros(steps, np.int8), np.zeros(steps, bool), []
    edges = np.linspace(0, steps, max(1, round(steps / _CHUNK)) + 1).astype(int)
    with np.errstate(all="ignore"):
        for first, last in itertools.pairwise(edges):
            chunk = _Chunk(recording, first * size, last * size, size)
            masks = chunk.faults()
            spasms[first:last] = masks.pop(SPASM)
            for code, kind in reversed(list(enumerate(KINDS, 1))):
                kinds[first:last][masks.get(kind, slice(0))] = code
            scales += chunk.scales
    time_s, found = recording["time_s"], []
    for code, kind in enumerate(KINDS, 1):
        for start, stop in _runs(spasms if kind == SPASM else kinds == code):
            stop_s = time_s[-1] + STEP_S / size if stop == steps else time_s[stop * size]
            detail = _ratio_in_words(float(np.median(scales))) if kind == FLOW_SCALE else ""
            found.append(SignalFault(float(time_s[start * size]), float(stop_s), kind, detail))
    return sorted(found)


def describe_faults(faults: Sequence[SignalFault]) -> list[str]:
    """One warning for each kind."""
    warnings: list[str] = []
    for kind, (_, seen, done) in KINDS.items():
        if some := [each for each in faults if each.kind == kind]:
            times = [f"from {each.start_s:.1f} to {each.stop_s:.1f} s" for each in some]
            more = f" and {len(some) - _MOST_LISTED} more times" * (len(some) > _MOST_LISTED)
            cause = f"{seen.format(some[0].detail)} {', '.join(times[:_MOST_LISTED])}{more}. {done}"
            remedy = Remedy(
                "One of them may have the wrong unit: give --unit flow=UNIT or --unit volume=UNIT.",
                "One of them may have the wrong unit: choose it under Replay, Reading options.",
            )
            warnings.append(Message(cause, remedy if kind == FLOW_SCALE else ""))
    return warnings


def usable_spans(recording: Recording, faults: Sequence[SignalFault]) -> Iterator[tuple[int, int]]:
    """The first sample and the end of each stretch that is not left out."""
    first = 0
    for fault in faults:
        if fault.is_left_out:
            start, stop = np.searchsorted(recording["time_s"], fault[:2]).tolist()
            if start > first:
                yield first, start
            first = stop
    if first < len(recording):
        yield first, len(recording)


def mended(
    block: dict[str, Floats], faults: Sequence[SignalFault], rate_hz: float
) -> dict[str, Floats]:
    """Samples for a tracker, with noisy flow smoothed and Pes taken out of any spasm."""
    time_s, flow = block["time_s"], block["flow_ml_s"]
    for fault in faults:
        if fault.stop_s <= time_s[0] or fault.start_s > time_s[-1]:
            continue
        start, stop = np.searchsorted(time_s, fault[:2])
        if fault.kind == SPASM:
            block["pes_cmh2o"] = block["pes_cmh2o"].copy()
            block["pes_cmh2o"][start:stop] = np.nan
        elif fault.kind == NOISE:
            reach = max(1, round(_SMOOTHING_S * rate_hz / 2))
            padded = np.pad(flow, reach, mode="edge")[start : stop + 2 * reach]
            block["flow_ml_s"] = block["flow_ml_s"].copy()
            unsmoothed = block.setdefault("unsmoothed_flow_ml_s", np.full(len(flow), np.nan))
            # A breath that reaches beyond the noise needs all of its own samples.
            near = slice(max(0, start - round(rate_hz)), stop + round(_WINDOW * STEP_S * rate_hz))
            unsmoothed[near] = flow[near]
            weights = np.hanning(2 * reach + 3)[1:-1]
            block["flow_ml_s"][start:stop] = np.convolve(padded, weights / weights.sum(), "valid")
    return block


class _Chunk:
    """About ten minutes of signals, as means over each step."""

    def __init__(self, recording: Recording, start: int, stop: int, size: int) -> None:
        def by_step(name: str) -> Floats:
            if name not in recording.signals:
                return np.full((stop - start) // size, np.nan)
            # A matrix product would leave BLAS's threads spinning through the rest of the analysis.
            steps = recording[name][start:stop].reshape(-1, size)
            return np.asarray(np.einsum("ij->i", steps) / size)

        self.flow, self.paw = by_step("flow_ml_s"), by_step("paw_cmh2o")
        self.volume, self.pes = by_step("volume_ml"), by_step("pes_cmh2o")
        self.step_s = size / recording.rate_hz
        self.samples = recording["flow_ml_s"][start:stop].reshape(-1, size)
        self.scales: list[float] = []
        windows = _windows(self.flow)
        swings = np.ptp(windows, axis=1)
        largest = _percentile(swings, 90)
        breathing = (windows.min(axis=1) < -0.1 * swings) & (swings > 0.2 * largest)
        breathing = breathing if breathing.any() else swings > 0.2 * largest
        self.swing = _percentile(swings[breathing], 50)
        self.bias = _percentile(windows[breathing].mean(axis=1), 50)

    def faults(self) -> dict[str, Mask]:
        found = {SPASM: self._spasm(), FLOW_SCALE: self._wrong_scale()}
        if self.swing > 0:
            found |= {DISCONNECTION: self._disconnection(), **self._no_flow(), **self._noise()}
        return found

    def _disconnection(self) -> Mask:
        """No gas comes back for 4 s, with pressure under PEEP or with flow far above the usual."""
        flow, paw, found = self.flow, self.paw, np.zeros(len(self.flow), bool)
        exhaling = flow < -0.1 * self.swing
        pressures, flooding = paw[exhaling], flow > self.bias + 0.7 * self.swing
        low = paw < _percentile(pressures, 75) - 1
        for start, stop in _runs(~exhaling & (low | flooding), least=_WINDOW):
            at = int(np.count_nonzero(exhaling[:start]))
            sides = pressures[max(0, at - 12) : at], pressures[at : at + 12]
            peep = np.fmin.reduce([_percentile(each, 25) for each in sides])
            level, inflow = _percentile(paw[start:stop], 75), flow[start:stop].mean() - self.bias
            lost = -1.5 < level < peep - 1.5 and (level < 1.5 or inflow > 0.5 * self.swing)
            found[start:stop] = lost or flooding[start:stop].all()
        return found

    def _no_flow(self) -> dict[str, Mask]:
        """The ventilator raises pressure, and far less gas than usual moves."""
        paw, count = self.paw, len(self.paw)
        found = {BLOCKAGE: np.zeros(count, bool), DEAD_FLOW: np.zeros(count, bool)}
        base, top = _percentile(paw, 20), _percentile(paw, 90)
        high = paw > base + max(3.0, 0.5 * (top - base))
        rises = np.flatnonzero(high[1:] & ~high[:-1]) + 1
        rises = rises[(rises >= 4) & (rises < count - 4)]
        if not len(rises):
            return found
        around = np.minimum(rises[:, None] + np.arange(-4, 8), count - 1)
        volumes = np.cumsum(self.flow[around], axis=1)
        moved = volumes[:, 4:].max(axis=1) - volumes[:, :4].min(axis=1)
        little = np.ones(len(rises), bool)
        for size in (moved, moved / np.ptp(paw[around], axis=1)):
            little &= size < _BLOCKED * _percentile(size, 90 if len(rises) < 40 else 75)
        for start, stop in _runs(little, least=2):
            first, last = rises[start], rises[stop - 1]
            first -= paw[first - 1] > base + 0.25 * (top - base)
            # It lasts until shortly before the next breath that does move gas.
            end = min(rises[stop] - 3 if stop < len(rises) else count, last + 3 * _WINDOW)
            is_stuck = np.ptp(self.samples[first + 1 : last + 2]) == 0
            found[DEAD_FLOW if is_stuck else BLOCKAGE][first:end] = True
        return found

    def _noise(self) -> dict[str, Mask]:
        """Flow travels further than one rise and one fall in a step, as no valve makes it do."""
        group = max(1, self.samples.shape[1] // _NOISE_SAMPLES)
        count = self.samples.shape[1] // group
        columns = np.ascontiguousarray(self.samples.T[: count * group])
        columns = columns.reshape(count, group, -1).sum(axis=1)
        travel = np.abs(np.diff(columns, axis=0)).sum(axis=0) - 2 * np.ptp(columns, axis=0)
        noise = travel / group / self.swing
        # If it is all noise, there is no breathing to be spoiled.
        if not ((noise > _NOISY).any() and _percentile(noise, 50) < _TOO_NOISY):
            return {}
        noisy = _sliding_sum(noise > _NOISY, 2 * _WINDOW) >= 3
        heavy = _sliding_sum(noise > _TOO_NOISY, 4) >= 3
        return {NOISE: _joined(noisy, _WINDOW), HEAVY_NOISE: _joined(heavy, _WINDOW)}

    def _wrong_scale(self) -> Mask:
        slope = np.diff(self.volume, prepend=np.nan) / self.step_s
        flow = 0.5 * (self.flow + np.roll(self.flow, 1))
        inward = (flow > 0) & (slope > 0)
        strong = (flow > 0.4 * _percentile(flow, 95)) | (slope > 0.4 * _percentile(slope, 95))
        ratio, judged = flow / slope, inward & strong
        # Flow that is large because it leaks away is not out of scale.
        wrong = judged & (
            (ratio < 1 / _WRONG_SCALE) | ((flow - max(self.bias, 0)) / slope > _WRONG_SCALE)
        )
        if not wrong.any():
            return wrong
        wrongs, rights = (_sliding_sum(each, 3 * _WINDOW) for each in (wrong, judged & ~wrong))
        found = _joined((wrongs >= 3) & (wrongs > 4 * rights), 3 * _WINDOW)
        ratios = ratio[wrong & found]
        # A wrong unit gives one ratio. A column that is not a volume's waveform gives many.
        if not _percentile(ratios, 75) < 2 * _percentile(ratios, 25):
            return np.zeros(len(flow), bool)
        self.scales.append(float(np.nansum(flow[wrong & found]) / np.nansum(slope[wrong & found])))
        return np.ones_like(found) if found.mean() > 0.8 else found

    def _spasm(self) -> Mask:
        """Pes rises by itself. A cough raises it too, but briefly, and with airway pressure."""
        windows, found = _windows(self.pes), np.zeros(len(self.pes), bool)
        if np.isnan(self.pes).all():
            return found
        top, swing = _percentile(windows.max(axis=1), 50), _percentile(np.ptp(windows, axis=1), 50)
        squeezed = self.paw > _percentile(_windows(self.paw).max(axis=1), 50) + 3
        far = (self.pes > top + max(5.0, swing)) & ~squeezed
        for start, stop in _runs(self.pes > top + 1, least=3):
            found[max(0, start - 2) : stop + 2] |= far[start:stop].sum() >= 2
        return found


def _ratio_in_words(ratio: float) -> str:
    factor = max(ratio, 1 / ratio)
    rounded = float(f"{factor:.{1 if factor > 25 else 2}g}")
    return f"1/{rounded:g} of" if ratio < 1 else f"{rounded:g} times"


def _windows(values: Floats) -> Floats:
    return values[: len(values) // _WINDOW * _WINDOW].reshape(-1, _WINDOW)


def _percentile(values: Floats, percent: float) -> float:
    """The nearest of the known values, or NaN. NumPy's own is many times slower on short arrays."""
    known = values[np.isfinite(values)]
    place = round(percent / 100 * (len(known) - 1))
    return float(np.partition(known, place)[place]) if len(known) else np.nan


def _sliding_sum(mask: Mask, width: int) -> NDArray[np.int_]:
    totals = np.zeros(len(mask) + width, np.int_)
    if mask.any():
        totals[width // 2 + 1 :][: len(mask)] = mask
        np.cumsum(totals, out=totals)
    return np.asarray(totals[width:] - totals[:-width])


def _runs(mask: Mask, least: int = 1) -> list[tuple[int, int]]:
    if not mask.any():
        return []
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges[np.diff(edges)[:, 0] >= least].tolist()]


def _joined(mask: Mask, widest_gap: int) -> Mask:
    for (_, stop), (start, _) in itertools.pairwise(_runs(mask)):
        mask[stop:start] = start - stop <= widest_gap
    return mask
