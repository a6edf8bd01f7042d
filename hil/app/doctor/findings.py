"""What a check found."""

from typing import Literal, NamedTuple

Level = Literal["ok", "advice", "problem"]


class Finding(NamedTuple):
    """`problem` would stop a run or spoil it; `advice` is worth knowing."""

    subject: str
    level: Level
    message: str
