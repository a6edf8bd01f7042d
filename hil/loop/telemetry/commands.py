"""What a remote client may ask. Nothing here can arm a rig, or clear a fault."""

import json
from collections.abc import Callable
from typing import Any

from pydantic import Field

from hil.base.errors import InputError, suggest
from hil.base.settings import checked, flatten, shallow
from hil.loop.session import Session
from hil_models.parameters import Parameters

ORIGIN = "mqtt"
LARGEST_BYTES = 4096
MOST_CHANGES = 20
"""A change is checked inside the tick, so its size is bounded."""


class Command(Parameters):
    """One message on the `commands` topic."""

    version: int = Field(1, ge=1, le=1)
    id: str | int | None = None
    command: str
    changes: dict[str, Any] = Field(default_factory=dict)
    text: str = Field("", max_length=500)


_ACTIONS: dict[str, Callable[[Session, Command], None]] = {
    "change": lambda session, asked: session.change(asked.changes, ORIGIN),
    "mark": lambda session, asked: session.mark(asked.text, ORIGIN),
    "suction": lambda session, _: session.suction(ORIGIN),
    "acknowledge": lambda session, _: session.acknowledge(),
    "disarm": lambda session, _: session.disarm(ORIGIN),
    "stop": lambda session, _: session.stop(ORIGIN),
    "emergency_stop": lambda session, _: session.emergency_stop("An emergency stop came by MQTT."),
}


def decode(payload: bytes) -> dict[str, Any]:
    """The JSON object in a message."""
    if len(payload) > LARGEST_BYTES:
        raise InputError(f"A command may be {LARGEST_BYTES} bytes at most.")
    try:
        table = json.loads(payload)
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict) or payload.count(b"{") > 2 * MOST_CHANGES:
        raise InputError('A command is a JSON object, such as {"command": "stop"}.')
    return shallow(table, "The command")


def parse_command(table: dict[str, Any]) -> Command:
    """Check all that can be checked without the rig."""
    asked = checked(Command, table, "Command refused")
    if asked.command == "arm":
        raise InputError("A rig can be armed only at the bench.")
    if asked.command not in _ACTIONS:
        raise InputError(f"Unknown command {asked.command!r}. {suggest(asked.command, _ACTIONS)}")
    keys = flatten(asked.changes)
    if bool(keys) != (asked.command == "change") or len(keys) > MOST_CHANGES:
        raise InputError(
            f"Only the change command takes changes, and it needs 1 to {MOST_CHANGES}."
        )
    if any(key.rpartition(".")[2] == "path" for key in keys):
        raise InputError("A remote command cannot name a file on the bench's computer.")
    return asked


def obey(session: Session, asked: Command) -> None:
    """Call on the loop's thread. Raises `InputError`, having changed nothing, to refuse."""
    _ACTIONS[asked.command](session, asked)
