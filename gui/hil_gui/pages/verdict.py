"""The verdict of a check or a scenario, with its cases, their requirements and its report."""

import math
import shutil
from collections.abc import Mapping
from pathlib import Path

from hil.app.console import scenario_words as words
from hil.base.writing import replacing
from hil.checks.results.stored import StoredResult
from hil.checks.verdicts.outcome import Outcome, Status
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil_gui.frame.services import Services
from hil_gui.parts import theme, wording
from hil_gui.parts.table import Cell, Listing
from hil_gui.parts.widgets import Label, Panel, ShortLabel, button, column, explain, row

_MOST_WARNINGS = 2
STATUS_CELLS: dict[Status, Cell] = {
    "pass": ("PASS", theme.GOOD),
    "fail": ("FAIL", theme.FAILED),
    "unknown": ("UNKNOWN", theme.CAUTION),
    "not_run": ("not run", theme.DIM),
}
_REQUIREMENT_HEADINGS = ["ID", "Status", "Margin", "Found", "Requirement", "Remarks"]


class Verdict(Panel):
    """`result` is None until there is one. A click on a case lists its requirements."""

    def __init__(self, services: Services, waiting: str) -> None:
        self._services, self._cases = services, list[CaseResult]()
        self.result: CheckResult | None = None
        self.title, self.verdict = ShortLabel(role="heading"), Label(role="heading", wrap=True)
        self.remarks, self.table = Label(role="dim", wrap=True), Listing([""], wrap=True)
        self.requirements = Listing(_REQUIREMENT_HEADINGS, wrap=True)
        explain(
            self.requirements.horizontalHeader(),
            "The margin is the distance to the nearest limit, as a share of that limit's size. "
            "It is negative for a failure.",
        )
        self.table.pressed.connect(lambda at: self._show_case(at.row()))
        self.open_report = button("Open the report", lambda: services.launch(self._pdf))
        self.save_report = button("Save as PDF…", self._save)
        self.top = row(self.title, self.open_report, self.save_report, grow=self.title)
        self.study = Listing([""])
        tables = column(self.study, self.table, self.requirements)
        super().__init__(
            column(self.top, self.verdict, self.remarks, tables, margin=14, grow=tables)
        )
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
        self.result, self._cases = None, []
        self.title.setText(title)
        self.verdict.clear()
        self.remarks.clear()
        self.table.show_rows([], [""])
        self.table.show()
        self.requirements.hide()
        self.study.hide()
        for each in (self.open_report, self.save_report):
            each.setEnabled(False)

    def show_scenario(self, result: CheckResult) -> None:
        """Every requirement in one list."""
        self._show_summary(result)
        self.table.hide()
        outcomes = [each for case in result.cases for each in case.requirements]
        self.requirements.show_rows([_requirement_cells(each) for each in outcomes])

    def show_check(self, result: CheckResult) -> None:
        """The cases with the columns that the check names, and the first that did not pass."""
        self._show_summary(result)
        self._cases = [*result.cases, *result.observations, *result.skipped]
        headings = [_two_lines(wording.typeset(each)) for each in result.columns.values()]
        rows = [_case_cells(case, result.columns) for case in self._cases]
        self.table.show_rows(rows, ["Case", "Verdict", *headings, "Why"])
        self._show_case(next((n for n, case in enumerate(result.cases) if not case.passed), 0))
        if "factors" in result.profile and result.report:
            self._show_study(StoredResult(result.report.parent, result.to_json()))

    def _show_study(self, result: StoredResult) -> None:
        """Its means and SDs take the place of the requirements, until a case is clicked."""
        from hil.checks.results.study import study_table, summary_rows

        header, rows = summary_rows(study_table([result]))
        self.study.show_rows(
            [[wording.UNKNOWN if cell is None else str(cell) for cell in row] for row in rows],
            [_two_lines(wording.typeset(each)) for each in header],
        )
        self.study.show()
        self.requirements.hide()

    def _show_case(self, index: int) -> None:
        self.table.selectRow(index)
        self.requirements.show()
        outcomes = self._cases[index].requirements
        self.requirements.show_rows([_requirement_cells(each) for each in outcomes])

    def _show_summary(self, result: CheckResult) -> None:
        self.result, unfinished = result, result.headline not in ("PASS", "FAIL")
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
        self.requirements.show()
        for each in (self.open_report, self.save_report):
            each.setEnabled(result.report is not None)
        explain(self.open_report, str(self._pdf) if result.report else "")


def _case_cells(case: CaseResult, columns: Mapping[str, str]) -> list[Cell]:
    values = (math.nan if each is None else each for each in case.shown(columns))
    why = " ".join(case.failures) if case.judged else case.problem or ""
    return [
        case.title,
        STATUS_CELLS[case.status] if case.judged or not case.ran else ("not judged", theme.DIM),
        *(wording.number(each) if isinstance(each, float) else str(each) for each in values),
        (wording.plain(why), theme.DIM),
    ]


def _requirement_cells(outcome: Outcome) -> list[Cell]:
    wanted, found = outcome.requirement, wording.number(outcome.value * outcome.scale)
    if outcome.source == "answered":
        found = {"pass": "yes", "fail": "no"}.get(outcome.status, wording.UNKNOWN)
    if wanted.measure:
        limits = f"{outcome.allowed} {outcome.unit}".strip() if outcome.allowed else ""
        expected = f"{outcome.title}: {limits}".removesuffix(": ")
    else:
        stated = wanted.model_dump(exclude_defaults=True)
        parts = [wanted.name, words.expectation_words(stated), words.window_words(stated)]
        expected = ". ".join(filter(None, parts))
    margin = f"{100 * outcome.margin:+.0f} %".replace("-", "−")
    return [
        outcome.id,
        STATUS_CELLS[outcome.status],
        margin if math.isfinite(outcome.margin) else wording.UNKNOWN,
        found if found == wording.UNKNOWN else f"{found} {outcome.unit}".strip(),
        expected,
        (wording.plain(outcome.reason or outcome.caution), theme.DIM),
    ]


def _two_lines(heading: str) -> str:
    spaces = [place for place, letter in enumerate(heading) if letter == " "]
    if not spaces:
        return heading
    middle = min(spaces, key=lambda place: abs(2 * place - len(heading)))
    return f"{heading[:middle]}\n{heading[middle + 1 :]}"
