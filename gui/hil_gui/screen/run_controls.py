"""Arm, disarm, stop and start again."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QSizePolicy

from hil.app.console.messages import Do, Start
from hil_gui.parts.widgets import Panel, button, column, row
from hil_gui.state.bench import Bench


class RunControls(Panel):
    """Arm and Disarm never share a place, so a double click cannot undo itself."""

    wants_setup = Signal()

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.arm = button(
            "Arm",
            lambda: bench.send(Do.ARM),
            "go",
            "Start the patient model, and allow the piston to move",
        )
        self.disarm = button("Disarm", lambda: bench.send(Do.DISARM), hint="Make the rig safe")
        self.stop = button(
            "Stop", lambda: bench.send(Do.STOP), hint="End the run and its recording"
        )
        self.start = button("Start", self._start, "primary")
        for each in (self.arm, self.disarm, self.stop, self.start):
            each.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        layout = row(margin=6)
        for pair in ((self.arm, self.start), (self.disarm, self.stop)):
            layout.addLayout(column(*pair), 1)
        super().__init__(layout)
        bench.changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        """Offer only what can be done now."""
        bench, state = self._bench, self._bench.state
        self.arm.setEnabled(bench.armable and state in ("disarmed", "fault"))
        self.disarm.setEnabled(bench.armable and state in ("arming", "running"))
        self.stop.setEnabled(state not in ("stopped", "idle"))
        self.start.setEnabled(state in ("stopped", "idle"))
        self.start.setText("Start again" if bench.repeatable else "Start…")

    def _start(self) -> None:
        if self._bench.repeatable and (rig := self._bench.rig):
            self.start.setEnabled(False)
            self._bench.send(Start(rig))
        else:
            self.wants_setup.emit()
