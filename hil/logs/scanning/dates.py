"""Dates in whichever order they were written."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

ORDERS = ("dmy", "mdy", "ymd")
_STAMP = re.compile(
    r"(?P<date>\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4})"
    r"|(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[:.,](?P<f>\d+))?)?\s*(?P<half>[ap]m)?",
    re.IGNORECASE,
)


def order_of(pattern: str) -> str:
    """`dmy` for a pattern such as `dd/MM/yy`."""
    order = "".join(dict.fromkeys(re.findall("[dmy]", pattern.lower())))
    return order if order in ORDERS else ORDERS[0]


def _date(parts: Sequence[int], order: str) -> date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        return date(year + 2000 * (year < 100), month, day)
    except (ValueError, OverflowError):
        return None


def _readings(dates: Sequence[Sequence[int]], preferred: str) -> list[list[date]]:
    """The dates under each order that makes sense of them all."""
    readings = [[_date(parts, order) for parts in dates] for order in (preferred, *ORDERS)]
    return [[day for day in days if day] for days in readings if all(days)]


def day_numbers(keys: Sequence[float]) -> list[int]:
    """Days for a log's dates, each packed as three groups of four digits; none if unreadable.

    A waveform runs from one day into the next, so the order giving the least span is the true one.
    """
    parts = [(int(key) // 10**8, int(key) // 10**4 % 10**4, int(key) % 10**4) for key in keys]
    readings = _readings(parts, "ymd")
    days = min(readings, key=lambda each: max(each) - min(each), default=[])
    return [day.toordinal() for day in days]


def parse_stamps(texts: Sequence[str], order: str) -> list[tuple[date | None, timedelta | None]]:
    """The date and time of day in each text. Dates take `order` unless they cannot."""
    dates: list[list[int] | None] = [None] * len(texts)
    times: list[timedelta | None] = [None] * len(texts)
    for i, text in enumerate(texts):
        for found in _STAMP.finditer(text):
            if found["date"]:
                dates[i] = [int(part) for part in re.findall(r"\d+", found["date"])]
            elif times[i] is None:
                hours = int(found["h"])
                if found["half"]:
                    hours = hours % 12 + 12 * (found["half"].lower() == "pm")
                seconds = float(f"{found['s'] or 0}.{found['f'] or 0}")
                times[i] = timedelta(hours=hours, minutes=int(found["m"]), seconds=seconds)
    days = iter(next(iter(_readings([parts for parts in dates if parts], order)), []))
    return [(next(days, None) if d else None, t) for d, t in zip(dates, times, strict=True)]


def start_in(stamp: str) -> dict[str, str]:
    """A table's first time stamp as metadata. A date that can be read two ways is not guessed."""
    written = next((each["date"] for each in _STAMP.finditer(stamp) if each["date"]), "")
    parts = [int(part) for part in re.findall(r"\d+", written)]
    orders = ["ymd"] if parts and parts[0] > 31 else ["dmy", "mdy"]
    days = {_date(parts, order) for order in orders if parts} - {None}
    time_of_day = parse_stamps([stamp], "ymd")[0][1]
    if time_of_day is None or stamp.count(":") < 2 or time_of_day.days:
        return {}
    clock = (datetime.min + time_of_day).time().isoformat(timespec="milliseconds")
    return {"start": f"{days.pop()}T{clock}"} if len(days) == 1 else {"start_time_of_day": clock}


def shortly_before(written: datetime, time_of_day: timedelta) -> datetime:
    """The last moment with this time of day, allowing it to be a little after `written`."""
    moment = datetime.combine(written.date(), datetime.min.time()) + time_of_day
    return moment - timedelta(days=moment > written + timedelta(minutes=5))
