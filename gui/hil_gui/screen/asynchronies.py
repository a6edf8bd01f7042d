"""Counting a replay's suspected asynchronies, going from one to the next, and reviewing them."""

from collections import Counter
from functools import partial

from PySide6.QtWidgets import QWidget

from hil.analysis.table import ASYNCHRONIES
from hil.base.errors import InputError
from hil.research.replay.reviews import SAME_EVENT_S, Verdict
from hil_gui.frame.messages import Notice
from hil_gui.parts.widgets import Choice, ShortLabel, button, column, explain, menu_button, row
from hil_gui.state.history import History, ReplayHistory
from hil_gui.state.playhead import Playhead

_NEAR_S = 0.5


class Asynchronies(QWidget):
    """The list has each kind's count, and chooses the kind that the buttons stop at."""

    def __init__(self, playhead: Playhead, notice: Notice) -> None:
        super().__init__()
        self._playhead, self._notice = playhead, notice
        self.kind, self.counts, self.unjudged = Choice(), ShortLabel(), ShortLabel(role="small")
        self.previous = button("Previous", lambda: self.jump(-1), hint="Shift+N")
        self.next = button("Next", lambda: self.jump(1), hint="N")
        actions = {
            "Confirm\tC": partial(self.judge, "confirmed"),
            "Reject\tX": partial(self.judge, "rejected"),
            "Withdraw my verdict": partial(self.judge, None),
        }
        actions |= {f"Add {words}": partial(self.add, kind) for kind, words in ASYNCHRONIES.items()}
        self.review = menu_button("Review", actions)
        top = row(self.kind, self.previous, self.next, self.review, grow=self.kind)
        self.setLayout(column(top, self.counts, self.unjudged, None, gap=2))

    def jump(self, direction: int) -> None:
        """To the next, or with -1 the one before."""
        self._playhead.jump(direction, self.kind.currentData())

    def judge(self, verdict: Verdict | None) -> None:
        """Give a verdict on the asynchrony at the cursor."""
        history, at_s = self._playhead.history, self._playhead.pinned_s
        if not isinstance(history, ReplayHistory):
            return
        wanted = (each for each in history.asynchronies if self.kind.currentData() in ("", each[1]))
        nearest = min(wanted, key=lambda each: abs(each[0] - (at_s or 0.0)), default=None)
        if at_s is None or nearest is None or abs(nearest[0] - at_s) > _NEAR_S:
            self._notice.error("Go to an asynchrony first, with Next or by pointing at it.")
        elif history.verdicts.get(nearest) == "added":  # It is the reviewer's own.
            self._record(history, *nearest, "added" if verdict == "confirmed" else None)
        else:
            self._record(history, *nearest, verdict)

    def add(self, kind: str) -> None:
        """Add one that the analysis missed, where the waveforms were last clicked."""
        head = self._playhead
        at_s = head.anchors_s[-1] if head.anchors_s else head.pinned_s
        if at_s is None or not isinstance(head.history, ReplayHistory):
            self._notice.error("Pause, and click the waveforms where the asynchrony is.")
            return
        near = (t for t, name in head.history.review.breaths.asynchronies if name == kind)
        known_s = next((t for t in near if abs(t - at_s) <= SAME_EVENT_S), None)
        if known_s is None:
            self._record(head.history, at_s, kind, "added")
        else:
            self._record(head.history, known_s, kind, "confirmed")
        head.anchors_s = ()

    def _record(
        self, history: ReplayHistory, time_s: float, kind: str, verdict: Verdict | None
    ) -> None:
        try:
            path = history.judge(time_s, kind, verdict)
        except InputError as error:
            self._notice.error(str(error))
            return
        chosen = self.kind.currentData()
        self.count(history)
        self.kind.select(chosen)
        explain(self.review, f"Your review is kept in {path}")

    def count(self, history: History) -> None:
        """A breath whose effort is unknown may hide one, so those are counted too."""
        counts, breaths = Counter(name for _, name in history.asynchronies), history.breaths()
        self.kind.clear()
        self.kind.addItem(f"Suspected asynchronies: {counts.total()}", "")
        found = {name: f"{ASYNCHRONIES[name]} {count}" for name, count in counts.most_common()}
        for name in found:
            self.kind.addItem(f"{ASYNCHRONIES[name].capitalize()}: {counts[name]}", name)
        self.counts.setText(", ".join(found.values()).capitalize() or "None was found")
        explain(self.counts, self.counts.text())
        total, unknown = len(breaths["onset_s"]), (~(breaths["passive"] | breaths["active"])).sum()
        self.unjudged.setText(
            f"In {total} breaths."
            + f" The effort of {unknown} is unknown." * bool(unknown)
            + f" Reviewed: {len(history.verdicts)}." * bool(history.verdicts)
        )
        for each in (self.previous, self.next):
            each.setEnabled(bool(counts))
