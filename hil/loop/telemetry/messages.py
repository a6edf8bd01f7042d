"""What a session has to say, gathered in bounded queues and shaped as JSON."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from hil.base import strict_json
from hil.loop.session import Session

VERSION = 1
BATCH_FRAMES = 25
"""Encoding holds the interpreter, so no message is big enough to delay a tick."""
KEPT_FRAMES = 500
KEPT_MESSAGES = 1000
WAVEFORMS = (
    "time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "co2_mmhg", "phase",
    "paw_model_cmh2o", "pmus_cmh2o", "ppl_cmh2o",
)  # fmt: skip


class Messages:
    """Made on the loop's thread, and then used from the link's."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._feed = session.watch(KEPT_FRAMES * (20 if session.fast else 1))
        self._head = {
            "version": VERSION,
            "rig": session.rig.settings.name,
            "started_utc": session.manifest["started_utc"],
            "simulated": session.simulated,
        }
        self.waiting: deque[tuple[str, dict[str, Any]]] = deque(maxlen=KEPT_MESSAGES)
        """Breaths and alarms, which outlast a short loss of the link."""
        self.status = session.status()
        self.status_is_new = True
        self._status_asked = False
        session.on_breath(lambda breath: self.waiting.append(("breaths", breath)))

    def encode(self, body: dict[str, Any]) -> str:
        """With the keys that every message has."""
        return strict_json.dumps(body | self._head)

    def take_waveforms(self) -> Iterator[dict[str, Any]]:
        """The frames since the last call, in batches. Alarms among its events join `waiting`."""
        block, events = self._feed.take()
        for event in events:
            if event["kind"] in ("alarm", "alarm_cleared"):
                alarm = {key: value for key, value in event.items() if key != "kind"}
                self.waiting.append(("alarms", alarm | {"active": event["kind"] == "alarm"}))
            if event["kind"] in ("alarm", "alarm_cleared", "armed", "disarmed"):
                self.ask_for_status()
        for start in range(0, len(block["time_s"]), BATCH_FRAMES):
            batch = {name: block[name][start : start + BATCH_FRAMES].round(3) for name in WAVEFORMS}
            yield {"rate_hz": self._session.rig.settings.rate_hz, **batch}

    def ask_for_status(self) -> None:
        """Have the loop renew `status` between ticks, where it is consistent."""
        if not self._status_asked:
            self._status_asked = True
            self._session.submit(self.renew_status)

    def renew_status(self) -> None:
        """Call on the loop's thread."""
        self.status = self._session.status() | {"ended": self._session.ended}
        self.status_is_new, self._status_asked = True, False
