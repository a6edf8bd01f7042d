"""The layout of a Servo stream that was saved without its handshake.

Its values carry no channel numbers. Their count shows in the framing, and flow and pressure show in
how they follow the phase. All else stays raw, and every assumption becomes a warning.
"""

from collections import Counter
from statistics import fmean

from hil_drivers.capture import Capture, Trace
from hil_drivers.driver import Phase
from hil_drivers.errors import DeviceError
from hil_drivers.servo import codec
from hil_drivers.servo.dialects import Channel, Dialect
from hil_drivers.servo.layout import Layout

_ENOUGH_BYTES = 200_000
_LONGEST_BODY = 200
_USUAL_PERIOD_S = 0.01


def layout_without_handshake(dialect: Dialect, capture: Capture, trace: Trace) -> Layout | None:
    """From the channels that the user names, or else from the stream. None if it has no curves."""
    data = capture.received[:_ENOUGH_BYTES]
    sizes = _body_sizes(data)
    curves = _curves(data, sizes, dialect.most_curves)
    if not curves:
        return None
    count = len(curves[0].raw)
    lists = _named(dialect, capture)
    if lists["C"] and len(lists["C"]) != count:
        raise DeviceError(
            f"The stream has {count} curve(s), but the channels name {len(lists['C'])}."
        )
    if lists["C"]:
        basis = "The channels given were scaled as in the maker's manual."
    else:
        lists["C"] = _recognise(dialect, curves)
        names = ", ".join(channel.name for channel in lists["C"])
        basis = (
            f"From their shapes its curves were taken to be {names}, scaled as in the maker's "
            "manual unless marked raw. Give the channel numbers to be sure."
        )
    for letter, size in sizes.items():
        found = size if letter == "A" and not dialect.is_sci else size // 2
        if lists[letter] and len(lists[letter]) != found:
            raise DeviceError(
                f"The stream's {letter} frames hold {found} values, "
                f"but the channels name {len(lists[letter])}."
            )
        lists[letter] = lists[letter] or [Channel(f"value_{n + 1}_raw") for n in range(found)]
    trace.warnings.append(f"The capture has no handshake. {basis}")
    trace.period_s = capture.period_s or _USUAL_PERIOD_S
    if capture.period_s is None:
        trace.warnings.append(
            "The stream does not state its rate. 100 Hz is assumed; a Servo's own default is 50 Hz."
        )
    return Layout(dialect, lists)


def _named(dialect: Dialect, capture: Capture) -> dict[str, list[Channel]]:
    # Each list has its own range of channel numbers.
    ends = (100, 400, 800, 1000) if dialect.is_sci else (200, 300, 400, 500)
    lists: dict[str, list[Channel]] = {letter: [] for letter in "CBSA"}
    for number in capture.channels:
        if not (0 if dialect.is_sci else 100) <= number < ends[-1]:
            raise DeviceError(f"{dialect.name} has no channel {number}.")
        letter = next(letter for letter, end in zip("CBSA", ends, strict=True) if number < end)
        channel = dialect.channels.get(number)
        if channel is None or channel.name in (known.name for known in lists[letter]):
            channel = Channel(f"channel_{number}_raw")
        lists[letter].append(channel)
    return lists


def _body_sizes(data: bytes) -> dict[str, int]:
    """The commonest size at which each kind of frame, following another, has a sound checksum."""
    votes: Counter[tuple[str, int]] = Counter()
    for start, first in enumerate(data):
        if first in b"BSA" and (start == 0 or data[start - 2 : start - 1] == b"\x7f"):
            for end in range(start + 2, min(start + _LONGEST_BODY + 2, len(data) - 1)):
                if data[end] == codec.END and not codec.checksum(data[start : end + 2]):
                    votes[chr(first), end - start - 1] += 1
                    break
    return dict(frame for frame, _ in reversed(votes.most_common()))


def _curves(data: bytes, sizes: dict[str, int], most: int) -> list[codec.Curves]:
    """Decode with the largest number of curves that makes sense of most of the bytes."""
    for count in range(most, 0, -1):
        decoder = codec.StreamDecoder(count, sizes)
        decoder.resynchronise()
        events = decoder.feed(data)
        curves = [event for event in events if isinstance(event, codec.Curves)]
        suspect = sum(event.suspect_samples for event in events if isinstance(event, codec.Damage))
        # A sample takes one to three bytes for each curve.
        if (len(curves) - suspect) * count > len(data) / 4:
            return curves
    return []


def _recognise(dialect: Dialect, curves: list[codec.Curves]) -> list[Channel]:
    candidates = [dialect.channels[number] for number in dialect.lists["C"][:2]]
    channels = []
    for slot in range(len(curves[0].raw)):
        fitting = next((each for each in candidates if _fits(each, curves, slot)), None)
        candidates = [each for each in candidates if each is not fitting]
        channels.append(fitting or Channel(f"curve_{slot + 1}_raw"))
    return channels


def _fits(channel: Channel, curves: list[codec.Curves], slot: int) -> bool:
    inward, outward = (
        [each.raw[slot] * channel.gain - channel.offset for each in curves if each.phase is phase]
        for phase in (Phase.INSPIRATION, Phase.EXPIRATION)
    )
    if not inward or not outward:
        return False
    if channel.name == "flow_ml_s":
        return fmean(inward) > 0 > fmean(outward)
    return -5 < fmean(outward) < fmean(inward) < 100
