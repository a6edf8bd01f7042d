"""What steps act on. This stage has no devices, and refuses what a running rig would."""

from collections.abc import Generator, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

from hil.base.errors import InputError, Remedy
from hil.base.settings import checked
from hil.checks.cases import instructions
from hil.checks.cases.requirement import Requirement
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.rigs.schema import Fault
from hil.simulation.bench.equipment import HoldKind

Waits: TypeAlias = Iterator[float]
"""Work that takes time yields each number of seconds that it has to wait."""
SIMULATE_IT = Remedy('Use port = "sim".', "Use a simulated device.")


class NeedsSimulator(InputError):
    """A step that neither the program nor an operator can perform on this rig."""


def present(rig: Rig, key: str) -> Any:
    """The value of a dotted key, or None."""
    head, *rest = key.split(".")
    value = rig.patient.parameters if head == "patient" else getattr(rig.settings, head, None)
    for name in rest:
        value = getattr(value, name, None)
    return value


class Stage:
    """Rehearses a case, so that a bad step is refused before anything is armed."""

    def __init__(self, rig: Rig, has_operator: bool) -> None:
        self._rig, self.has_operator = rig, has_operator
        self.time_s = 0.0
        self.step = ""
        """The name of the step that is acting."""
        self.needed: Mapping[str, Any] = {}
        """The measured values of the case that this one needs."""
        self._to_restore: list[dict[str, Any]] = []
        """What each timed step will put back, in the order that they began."""

    @property
    def rig(self) -> Rig:
        """With every change so far, including those made by hand."""
        return self._rig

    @cached_property
    def patient(self) -> Any:
        return self.rig.patient.build()

    def set(self, changes: Mapping[str, Any], say: str = "") -> Waits:
        """Make a change that no earlier step's end will undo."""
        for before in self._to_restore:
            for key in changes:
                before.pop(key, None)
        yield from self._apply(changes, say, "start")

    def set_for(
        self,
        changes: Mapping[str, Any],
        for_s: float | None,
        say: str = "",
        say_after: str = "",
        alarm: str = "",
    ) -> Waits:
        """Where steps overlap on a key, the later wins. As it ends, an earlier one returns."""
        yield from self.confirm_alarm(alarm, "Is the alarm for {} off?", False)
        sounds = "Answer yes as soon as the alarm for {} sounds, or no if it does not."
        if for_s is None:
            yield from self.set(changes, say)
            yield from self.confirm_alarm(alarm, sounds, True)
            return
        before = {key: present(self.rig, key) for key in changes}
        if present(self.rig, "patient.effort.kind") == "none":
            for key in [key for key in before if key.startswith("patient.effort")]:
                del before[key]
                before["patient.effort.kind"] = "none"
        self._to_restore.append(before)
        yield from self._apply(changes, say, "start")
        yield from self.confirm_alarm(alarm, sounds, True)
        yield for_s
        yield from self.confirm_alarm(alarm, "Has the alarm for {} stayed on?", None)
        place = next(index for index, each in enumerate(self._to_restore) if each is before)
        del self._to_restore[place]
        for later in self._to_restore[place:]:
            later |= {key: before.pop(key) for key in later.keys() & before.keys()}
        if before:
            yield from self._apply(before, say_after, "end")
        clears = "Answer yes as soon as the alarm for {} clears, or no if it does not."
        yield from self.confirm_alarm(alarm, clears, False)

    def confirm_alarm(self, alarm: str, question: str, on: bool | None) -> Waits:
        """Ask the operator about an alarm. A yes means `on`, or with None that it stayed on."""
        yield from ()

    def _apply(self, changes: Mapping[str, Any], say: str, edge: str) -> Waits:
        by_hand = {k: v for k, v in changes.items() if instructions.is_by_hand(k, self.rig)}
        if by_hand:
            text = say or instructions.instruction(by_hand)
            if text is None or not self.has_operator:
                raise NeedsSimulator(f"{next(iter(by_hand))} needs a simulated bench.", SIMULATE_IT)
            yield from self.change_by_hand(by_hand, text, edge)
        if own := {key: value for key, value in changes.items() if key not in by_hand}:
            self.change(own)

    def change(self, changes: Mapping[str, Any]) -> None:
        self._rig = self._rig.adjusted(changes)

    def change_by_hand(self, changes: Mapping[str, Any], text: str, edge: str) -> Waits:
        """Have the operator make a change, at the `start` or the `end` of the present step."""
        self.change(changes)
        yield from ()

    def ask(self, text: str) -> Waits:
        """Wait for the operator, if the rig has one."""
        yield from ()

    @property
    def is_simulated(self) -> bool:
        """Whether the whole bench is, so that a simulated operator could answer questions."""
        return not instructions.needs_operator(self._rig)

    def question(
        self, text: str, unit: str = "", simulated: float | None = None
    ) -> Generator[float, None, float | None]:
        """Ask for a number, or with no `unit` for yes (1) or no (0), and record the answer.

        `simulated` is the answer that a simulated bench gives. None is no answer.
        """
        if not (self.has_operator or self.is_simulated):
            raise InputError("A question needs an operator.", "Run this file as a check.")
        yield from ()
        return 1.0

    def is_sounding(self, alarm: str) -> bool:
        """Whether the simulated ventilator shows an alarm, which needs no data link."""
        return True

    def confirm_yes_no(self, text: str) -> Generator[float, None, bool]:
        """Raises `Unknown` on a running rig if nobody answers."""
        return bool((yield from self.question(text)))

    def holds(self, condition: Requirement, since_s: float) -> bool:
        """Whether what was recorded since then meets a requirement."""
        return True

    def recorded(self, since_s: float) -> Recording | None:
        """What was recorded since then. A rehearsal records nothing."""
        return None

    def note(self, edge: str, **detail: Any) -> None:
        """Record that the present step has reached its `start` or its `end`."""

    def mark(self, text: str) -> None:
        pass

    def suction(self) -> None:
        pass

    def hold(self, kind: HoldKind, seconds: float) -> None:
        if instructions.is_by_hand(instructions.DIAL, self.rig) or not self.rig.kind.has_ventilator:
            raise NeedsSimulator("A hold needs a simulated ventilator.", SIMULATE_IT)

    def inject(self, fault: Mapping[str, Any]) -> None:
        role, devices = checked(Fault, fault, "Fault refused").device, self.rig.settings.devices
        if self.rig.kind.is_direct:
            raise InputError(f"The direct rig has no {role} to give a fault.", "Use the lung rig.")
        if role not in devices or (
            role in instructions.outside_roles(self.rig) and devices[role].fallback == "none"
        ):
            raise NeedsSimulator(f"A fault needs a {role} that is simulated.", SIMULATE_IT)
        self.rig.changed({"bench.faults": [fault]})
