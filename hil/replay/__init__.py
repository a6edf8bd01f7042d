"""Playing a log through a patient model, and comparing the two."""

from typing import TYPE_CHECKING

from hil.lazy import lazy_names

if TYPE_CHECKING:
    from hil.replay.pacing import play
    from hil.replay.running import Replay, replay_log

__all__ = ["Replay", "play", "replay_log"]

__getattr__ = lazy_names(
    {"hil.replay.pacing": ("play",), "hil.replay.running": ("Replay", "replay_log")}
)
