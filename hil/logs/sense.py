"""Whether a log's signals make sense: their sizes, their signs, and where it counts breaths."""

from collections.abc import Collection, Iterator

import numpy as np

from hil.base.errors import InputError, Message
from hil.logs.options import ROLES
from hil.logs.remedies import give_unit, in_reading_options
from hil.records.recording import Recording
from hil_models.kernel import Floats

# Beyond the hardest voluntary effort, the fastest cough and the worst hypercapnia.
_POSSIBLE = {
    "pressure": ("Paw", -150.0, 300.0, "cmH2O"),
    "flow": ("Flow", -20_000.0, 20_000.0, "mL/s"),
    "co2": ("CO2", -50.0, 760.0, "mmHg"),
}
_MOST_EVENTS = 100
_SLOWEST_HZ, _FASTEST_HZ = 2.0, 20_000.0
_WINDOW_S, _WINDOWS = 12.0, 12
_LEAST_SWING_CMH2O = 3.0


def invert(recording: Recording, roles: Collection[str]) -> None:
    """Turn these signals' signs. Volume and the phases follow flow, if they went with it before."""
    signals = recording.signals
    for role in roles:
        if not np.isfinite(signals.get(ROLES[role], np.nan)).any():
            raise InputError(f"{recording.source} has no such signal as {role} to invert.")
        signals[ROLES[role]] = 0.0 - signals[ROLES[role]]
    if roles:
        recording.metadata["inverted"] = sorted(roles)
        recording.warnings = [each for each in recording.warnings if "--invert" not in each]
    if "flow" not in roles:
        return
    if "volume" not in roles and _volume_opposes_flow(recording):
        signals["volume_ml"] = 0.0 - signals["volume_ml"]
    if "phase" in signals:
        phase, flow = signals["phase"], signals["flow_ml_s"]
        if np.nansum(flow[phase == 1]) < 0 < np.nansum(flow[phase == 0]):
            signals["phase"] = np.where(phase < 2, 1 - phase, phase)


def check(recording: Recording, inverted: Collection[str]) -> None:
    """Warn of whatever is odd, and keep it from being measured."""
    if not _SLOWEST_HZ <= recording.rate_hz <= _FASTEST_HZ:
        cause = f"{recording.rate_hz:g} samples a second is unlikely for a breath's waveform."
        recording.warnings.append(Message(cause, give_unit("time", "If the unit of time is wrong")))
    for role in _POSSIBLE:
        _blank_impossible(recording, role)
    if _pressure_opposes_flow(recording):
        cause = (
            "Flow seems reversed: gas leaves the patient as pressure rises, so every measure of "
            "a breath would be wrong."
        )
        remedy = in_reading_options("If so, give --invert flow.", "If so, choose “Turn flow over”")
        if "flow" in inverted:
            remedy = in_reading_options("Leave out --invert flow.", "Clear “Turn flow over”")
        recording.warnings.append(Message(cause, remedy))
    else:
        if _volume_opposes_flow(recording):
            cause = "Volume falls while flow is inward, so one of them is reversed."
            remedy = in_reading_options("Give --invert volume or --invert flow.", "Turn one over")
            recording.warnings.append(Message(cause, remedy))
        _check_counter(recording)
        if "pmus" not in inverted:
            _check_muscle_sign(recording)
    recording.warnings = list(dict.fromkeys(recording.warnings))


def _blank_impossible(recording: Recording, role: str) -> None:
    label, low, high, unit = _POSSIBLE[role]
    values, time_s = recording[ROLES[role]], recording["time_s"]
    if not len(values) or not (np.fmin.reduce(values) < low or np.fmax.reduce(values) > high):
        return
    wrong = (values < low) | (values > high)
    places = np.flatnonzero(wrong)
    worst = values[places[np.abs(values[places]).argmax()]]
    if len(places) > 0.25 * np.count_nonzero(np.isfinite(values)):
        cause = f"{label} is often impossible, reaching {worst:.4g} {unit}. Check its unit."
        recording.warnings.append(Message(cause, give_unit(role)))
        return
    recording.signals[ROLES[role]] = np.where(wrong, np.nan, values)
    breaks = np.flatnonzero(np.diff(places) > recording.rate_hz)
    starts_s, stops_s = time_s[places[np.r_[0, breaks + 1]]], time_s[places[np.r_[breaks, -1]]]
    spans = list(zip(starts_s.tolist(), stops_s.tolist(), strict=True))
    recording.events += [
        {"time_s": start, "kind": "impossible_values", "signal": ROLES[role], "until_s": stop}
        for start, stop in spans[:_MOST_EVENTS]
    ]
    recording.events.sort(key=lambda event: event["time_s"])
    where = ", ".join(f"from {start:.1f} to {stop:.1f} s" for start, stop in spans[:3])
    recording.warnings.append(
        f"{label} is impossible {where}{', …' * (len(spans) > 3)}, reaching {worst:.4g} {unit}. "
        f"Samples that are now gaps: {len(places)}."
    )


def _windows(recording: Recording, column: str) -> Iterator[tuple[Floats, Floats]]:
    """A signal and flow, less its mean, in stretches of a few breaths spread through the log."""
    length = min(len(recording), max(round(_WINDOW_S * recording.rate_hz), 20))
    if length < 20 or column not in recording.signals:
        return
    count = min(_WINDOWS, -(-len(recording) // length))
    for start in np.linspace(0, len(recording) - length, count).astype(int):
        values, flow = (recording[name][start : start + length] for name in (column, "flow_ml_s"))
        known = np.isfinite(values + flow)
        if known.mean() > 0.8 and np.ptp(flow[known]) and np.ptp(values[known]):
            yield values[known], flow[known] - flow[known].mean()


def _mostly(votes: list[bool]) -> bool:
    return sum(votes) > 2 / 3 * len(votes)


def _pressure_opposes_flow(recording: Recording) -> bool:
    """Whether the lung's resistance comes out negative under a ventilator's swings.

    A patient who breathes unaided also pulls pressure down with inward flow. But then pressure
    does not follow volume, and does not rest at its lowest level.
    """
    votes = []
    for paw, flow in _windows(recording, "paw_cmh2o"):
        low, middle, high = np.percentile(paw, [5, 50, 95])
        if high - low < _LEAST_SWING_CMH2O:
            continue
        terms = np.c_[flow, np.cumsum(flow), np.arange(len(flow))]
        terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
        resistive, elastic, _ = np.linalg.lstsq(terms, (paw - paw.mean()) / paw.std())[0]
        rests_low = middle - low < 0.25 * (high - low)
        votes.append(resistive < -0.3 and (elastic < -0.3 or rests_low))
    return _mostly(votes)


def _volume_opposes_flow(recording: Recording) -> bool:
    """By the signs of the steps alone, since a ventilator's volume is reset at each breath."""
    windows = _windows(recording, "volume_ml")
    return _mostly(
        [
            np.sign(np.diff(volume)) @ flow[1:] < -0.5 * np.abs(flow).sum()
            for volume, flow in windows
        ]
    )


def _check_counter(recording: Recording) -> None:
    if "breath_number" not in recording.signals:
        return
    number, flow = recording["breath_number"], recording["flow_ml_s"]
    marks = np.flatnonzero(number[1:] > number[:-1]) + 1
    if len(marks) < 2:
        return
    span, votes = max(1, int(np.median(np.diff(marks))) // 4), []
    for mark in marks[:: -(-len(marks) // 50)]:
        near = np.nan_to_num(flow[max(0, mark - 2 * span) : mark + 2 * span]).mean()
        before, after = flow[max(0, mark - span) : mark], flow[mark : mark + span]
        votes.append(np.nansum(after - near) < 0 < np.nansum(before - near))
    if _mostly(votes):
        recording.signals["expiration_number"] = recording.signals.pop("breath_number")
        recording.warnings.append(
            "The breath counter rises at expiration, so breaths are found from the waveform. "
            "The counter is kept as expiration_number."
        )


def _check_muscle_sign(recording: Recording) -> None:
    """Ours is negative in an inspiratory effort. Many papers and simulators have it positive."""
    votes = [
        bool(pmus.max() > -3 * pmus.min() and pmus @ flow > 0)
        for pmus, flow in _windows(recording, "pmus_cmh2o")
    ]
    if _mostly(votes):
        recording.signals["pmus_cmh2o"] = 0.0 - recording["pmus_cmh2o"]
        recording.warnings.append(
            "Muscle pressure was positive in inspiration, and has been turned to be negative."
        )
