"""Playing a log through a patient model, and comparing the two."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.replay.pacing import play
    from hil.replay.running import Replay, replay_log

__all__ = ["Replay", "play", "replay_log"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    home = "pacing" if name == "play" else "running"
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)
