"""Which rig a check or a scenario is to run on, and how fast."""

from collections.abc import Collection

from hil_gui.pages.setup import SetupPage
from hil_gui.parts.widgets import Choice


class RigChoice(Choice):
    """What the operator has picked stays picked, so that no real port is reached by surprise."""

    def __init__(self, setup: SetupPage, present: bool = True) -> None:
        super().__init__()
        self._setup, self._wanted, self._own_is_simulated = setup, present, True
        self.pace = Choice()
        self.pace.addItem("As fast as it can be simulated", True)
        self.pace.addItem("Real time", False)
        self.activated.connect(self._on_picked)

    @property
    def present(self) -> bool:
        """Whether it is the set-up's rig."""
        return bool(self.currentData())

    @property
    def fast(self) -> bool:
        """Whether to use a virtual clock."""
        return bool(self.pace.currentData())

    def offer(self, own: str, kinds: Collection[str] = (), simulated: bool = True) -> None:
        """List the task's own rig, and the set-up's unless it is of none of these `kinds`."""
        draft, self._own_is_simulated = self._setup.draft, simulated
        self.clear()
        self.addItem(own, False)
        if draft and (not kinds or draft.base.settings.kind in kinds):
            devices = (
                "simulated" if draft.simulated else "emulator" if draft.emulated else "REAL PORTS"
            )
            self.addItem(f"The present set-up ({devices})", True)
        self.select(self._wanted)
        self._limit_pace()

    def _on_picked(self) -> None:
        self._wanted = self.present
        self._limit_pace()

    def _limit_pace(self) -> None:
        draft = self._setup.draft
        simulated = draft.simulated if draft and self.present else self._own_is_simulated
        self.pace.setEnabled(simulated)
        if not simulated:
            self.pace.select(False)
