"""What each asynchrony is. The trigger check, the breath table and the benchmark all use this."""

from collections.abc import Sequence
from typing import NamedTuple

from hil.analysis.table import ASYNCHRONIES
from hil_models.compiling import inner

IN_STEP_S = 0.3


class Effort(NamedTuple):
    """When an effort began, was strongest, had fallen to half of that, and ended."""

    began_s: float
    peak_s: float
    halved_s: float
    ended_s: float


@inner
def judge_cycling(delay_s: float) -> tuple[bool, bool]:
    """Early and late, by how long after the effort has halved the ventilator's breath ends."""
    return delay_s < -IN_STEP_S, delay_s > IN_STEP_S


def judge_timing(
    efforts: Sequence[Effort],
    breaths: Sequence[tuple[float, float]],
    triggered: Sequence[bool] | None = None,
) -> dict[str, list[float]]:
    """The times of each kind of asynchrony, where both sides' timing is known.

    A breath is when it began and ended. It is taken as triggered unless `triggered` says not.
    """
    found: dict[str, list[float]] = {name: [] for name in ASYNCHRONIES}
    answers = set()
    for began_s, peak_s, halved_s, ended_s in efforts:
        met = [each for each in breaths if each[0] < ended_s and each[1] > began_s]
        met = [each for each in met if each not in answers]  # A breath answers only one effort.
        answers.update(met)
        if not met:
            found["ineffective_efforts"].append(peak_s)
            continue
        found["double_trigger"] += [start_s for start_s, _ in met[1:]]
        early, late = judge_cycling(met[0][1] - halved_s)
        found["early_cycling"] += [met[0][1]] * bool(early)
        found["late_cycling"] += [met[0][1]] * bool(late)
    for index, breath in enumerate(breaths):
        if breath not in answers and (triggered is None or triggered[index]):
            found["auto_trigger"].append(breath[0])
    return found
