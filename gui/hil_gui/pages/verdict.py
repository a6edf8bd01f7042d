"""The verdict of a check or a scenario, with its cases and its report."""

import math
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil.base.writing import replacing
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil_gui.frame.services import Services
from hil_gui.parts import theme, wording
from hil_gui.parts.table import Cell, Listing
from hil_gui.parts.widgets import Label, Panel, ShortLabel, button, column, explain, row

_MOST_WARNINGS = 2


class Verdict(Panel):
    """`result` is None until there is one."""

    def __init__(self, services: Services, waiting: str) -> None:
        self._services = services
        self.result: CheckResult | None = None
        self.title, self.verdict = ShortLabel(role="heading"), Label(role="heading", wrap=True)
        self.remarks, self.table = Label(role="dim", wrap=True), Listing([""], wrap=True)
        self.open_report = button("Open the report", lambda: services.launch(self._pdf))
        self.save_report = button("Save as PDF…", self._save)
        top = row(self.title, self.open_report, self.save_report, grow=self.title)
        parts = (top, self.verdict, self.remarks, self.table)
        super().__init__(column(*parts, margin=14, grow=self.table))
        self.clear(waiting)

    @property
    def _pdf(self) -> Path:
        assert self.result and self.result.report
        return self.result.report.with_suffix(".pdf")

    def _save(self) -> None:
        source = self._pdf

        def write(path: Path, _: object) -> None:
            with replacing(path) as draft:
                shutil.copyfile(source, draft)

        self._services.save("Save the report", f"{source.absolute().parent.name}.pdf", write)

    def clear(self, title: str) -> None:
        """Show no result."""
        self.result = None
        self.title.setText(title)
        self.verdict.clear()
        self.remarks.clear()
        self.table.show_rows([], [""])
        for each in (self.open_report, self.save_report):
            each.setEnabled(False)

    def show_result(
        self, result: CheckResult, headings: Sequence[str], rows: Sequence[Sequence[Cell]]
    ) -> None:
        """`rows` has one for each case, and then one for each observation."""
        self.result, unfinished = result, result.stopped or result.fault
        colour = theme.CAUTION if unfinished else theme.GOOD if result.passed else theme.FAILED
        self.title.setText(wording.typeset(result.title) + " (SIMULATED)" * result.simulated)
        self.verdict.setText(wording.plain(result.verdict))
        self.verdict.setStyleSheet(f"color: {colour}")
        remarks = [wording.plain(each) for each in result.warnings[:_MOST_WARNINGS]]
        if more := result.warnings[_MOST_WARNINGS:]:
            remarks.append(f"The report has {len(more)} more of these.")
        if result.unconfirmed:
            remarks.append(f"{len(result.unconfirmed)} of the profile's values are UNCONFIRMED.")
        self.remarks.setText(" ".join(remarks))
        cases = [*result.cases, *result.observations]
        self.table.show_rows(
            [
                [cells[0], _outcome(case), *cells[1:]]
                for case, cells in zip(cases, rows, strict=True)
            ],
            [headings[0], "Verdict", *headings[1:]],
        )
        for each in (self.open_report, self.save_report):
            each.setEnabled(result.report is not None)
        explain(self.open_report, str(self._pdf) if result.report else "")

    def show_check(self, result: CheckResult) -> None:
        """With the columns that the check names."""
        headings = [_two_lines(wording.typeset(each)) for each in result.columns.values()]
        rows = [_cells(case, result.columns) for case in (*result.cases, *result.observations)]
        self.show_result(result, ["Case", *headings, "Why"], rows)


def _outcome(case: CaseResult) -> Cell:
    if not case.ran:
        return "not run", theme.DIM
    if not case.judged:
        return "not judged", theme.DIM
    return ("PASS", theme.GOOD) if case.passed else ("FAIL", theme.FAILED)


def _cells(case: CaseResult, columns: Mapping[str, str]) -> list[Cell]:
    values = (case.values.get(key, math.nan) for key in columns)
    why = " ".join(case.failures) if case.judged else case.problem or ""
    return [
        case.name,
        *(wording.number(each) if isinstance(each, float) else str(each) for each in values),
        (wording.plain(why), theme.DIM),
    ]


def _two_lines(heading: str) -> str:
    spaces = [place for place, letter in enumerate(heading) if letter == " "]
    if not spaces:
        return heading
    middle = min(spaces, key=lambda place: abs(2 * place - len(heading)))
    return f"{heading[:middle]}\n{heading[middle + 1 :]}"
