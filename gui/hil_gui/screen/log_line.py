"""The line under a replay's waveforms that gives the clock time, the mode and the settings."""

import numpy as np

from hil_gui.parts import wording
from hil_gui.parts.widgets import ShortLabel, explain
from hil_gui.state.history import ReplayHistory
from hil_gui.state.playhead import Playhead


class LogLine(ShortLabel):
    """It is hidden where the log says none of these. Its tool tip has every setting."""

    def __init__(self, playhead: Playhead) -> None:
        super().__init__(role="dim")
        self._playhead = playhead

    def refresh(self) -> None:
        """Follow the playhead."""
        history, time_s, parts = self._playhead.history, self._playhead.moment_s, []
        if isinstance(history, ReplayHistory):
            settings = history.context.settings_at(time_s)
            faults = history.review.breaths.signal_faults
            parts = [
                history.context.clock(np.array([time_s]))[0][:-2],
                wording.typeset(settings.brief),
                *(each.label for each in faults if each.start_s <= time_s < each.stop_s),
            ]
            explain(self, "\n".join(f"{name}: {text}" for name, text in settings.recorded.items()))
            self.setVisible(any(parts) or bool(faults))
        else:
            self.hide()
        self.setText("   ·   ".join(filter(None, parts)))
