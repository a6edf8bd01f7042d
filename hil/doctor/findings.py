"""What a check found."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """`problem` would stop a run or spoil it; `advice` is worth knowing."""

    subject: str
    level: Literal["ok", "advice", "problem"]
    message: str
