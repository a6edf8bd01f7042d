"""A lab's work from the window: limits, questions, a slip, a restart, a study and the emulator."""

import threading
from contextlib import nullcontext

import pytest
from pypdf import PdfReader
from PySide6.QtWidgets import QPushButton

import hil
from hil.app.console import front_panel
from hil.simulation.bench.serving import BenchServer
from hil_gui.front_panel import FrontPanel
from tests.support.console import linked


@pytest.fixture(autouse=True)
def quick_fingers(monkeypatch):
    monkeypatch.setattr("hil_gui.frame.task_banner.DOUBLE_CLICK_MS", 0)


def open_check(operator, name, cases=""):
    checks = operator.window.checks
    operator.go_to("checks")
    operator.pick(checks.check, name)
    checks.cases.setText(cases)
    return checks


def until_asked(operator, words):
    task = operator.window.task
    operator.until(
        lambda: (
            task.question
            and words in task.question.text
            and (task.proceed.isEnabled() or task.yes.isEnabled())
        )
    )
    return task


def test_a_service_test_survives_a_slip_and_a_restart(console, tmp_path):
    operator = console()
    checks = open_check(operator, "service", "leak, inspection")
    operator.pick(checks.rig.pace, False)
    operator.fill(checks.details, {"asset": "V-17", "model": "Acme 3/B"})
    operator.click(checks.tabs.buttons["Limits"])
    operator.fill(checks.profile.limits, {"limits.leak_ml_min": 120, "confirmed": True})
    assert not operator.code_names()
    operator.click(checks.profile.keep)
    operator.click(checks.start)
    task = until_asked(operator, "housing")
    operator.click(task.detours["skip"])
    operator.enter(task.entry, "Cover is off")
    operator.enter(until_asked(operator, "leak").entry, "lots")
    operator.until_told("as a number")
    operator.enter(task.entry, "150")
    assert not isinstance(operator.window.focusWidget(), QPushButton)
    operator.click(until_asked(operator, "150 mL/min, above 120").detours["repeat"])
    until_asked(operator, "What is the leak")
    operator.close()

    again = console()
    checks = open_check(again, "service")
    again.click(checks.tabs.buttons["Earlier results"])
    again.settle()
    assert again.rows(checks.earlier.table)[0][2:] == [
        "NOT FINISHED (SIMULATED, some cases)",
        "Acme 3/B, V-17",
    ]
    again.click(checks.earlier.resume)
    again.enter(until_asked(again, "What is the leak").entry, "15,5")
    for words, detour in (
        ("No case is left", "back"),
        ("leak passed", "back"),
        ("Cover", "repeat"),
    ):
        again.click(until_asked(again, words).detours[detour])
    for words in ("housing", "cord", "hoses", "screen", "start-up"):
        again.click(until_asked(again, words).yes)
    again.click(until_asked(again, "2 of 2 passed").proceed)
    again.until_done()
    assert checks.outcome.verdict.text() == "PASS: 2 of 2 cases passed."
    pages = PdfReader(checks.outcome.result.report.with_suffix(".pdf")).pages
    text = " ".join(" ".join(page.extract_text() for page in pages).split())
    assert all(each in text for each in ("V-17", "Cover is off", "15.5", "above 120"))
    assert "UNCONFIRMED" not in text

    again.click(checks.tabs.buttons["Details"])
    for model, limit in (("acme 3/b", 120), ("Acme 3 B", 200)):
        again.fill(checks.details, {"model": model})
        assert checks.profile.draft.table["limits"]["leak_ml_min"] == limit


def test_a_study_is_designed_run_and_exported(console, tmp_path, monkeypatch):
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)
    operator = console()
    checks, flow = open_check(operator, "study"), "bench.ventilator.trigger_flow_ml_s"
    operator.click(checks.tabs.buttons["Limits"])
    operator.fill(checks.profile.limits, {"settle_s": 1, "breaths": 1, "measures.ti_s": False})
    operator.click(checks.tabs.buttons["Factors"])
    operator.fill(checks.profile.factors, {"add": flow})
    operator.fill(checks.profile.factors, {flow: "1,5 3"})
    assert checks.profile.draft.factors == {flow: [25, 50]} and not operator.code_names()
    operator.click(checks.start)
    operator.until_done()
    assert [row[:2] for row in operator.rows(checks.outcome.study)] == [["1.5", "1"], ["3", "1"]]
    assert "ti_s" not in checks.outcome.result.columns
    operator.click(checks.tabs.buttons["Earlier results"])
    operator.settle()
    operator.choose_from(checks.earlier.export, "CSV")
    operator.answer_dialog(tmp_path / "study.csv")
    operator.until_told("Saved")
    assert len((tmp_path / "study.csv").read_text(encoding="utf-8").splitlines()) == 3
    operator.go_to("compare")
    assert "Bench study, PASS, SIMULATED" in operator.window.compare.sources["A"].itemText(3)


def test_the_emulator_is_dialled_from_its_panel_and_its_terminal(themed, qtbot, monkeypatch):
    own, windows = linked()
    monkeypatch.setattr(front_panel, "open_window", lambda _: nullcontext(own))
    with BenchServer(hil.load_rig("monitor"), tcp=True) as server, front_panel.front_panel(server):
        (serving := threading.Thread(target=server.serve, args=[60])).start()
        qtbot.addWidget(panel := FrontPanel(windows))
        panel.show()
        qtbot.waitUntil(lambda: bool(panel.bench.fields), timeout=30_000)
        panel.bench.fields["bench.supply.mains"].editor.click()
        qtbot.waitUntil(lambda: "power" in panel.alarms.text(), timeout=30_000)
        assert front_panel.dial_typed(server, "peep_cmh2o=99").startswith("error")
        front_panel.dial_typed(server, "peep_cmh2o=12 test_lung.c_ml_cmh2o=20")
        peep = panel.dials.fields["bench.ventilator.peep_cmh2o"].editor
        qtbot.waitUntil(
            lambda: peep.text() == "12" and server.bench.settings.test_lung.c_ml_cmh2o == 20,
            timeout=30_000,
        )
        panel.close()
        serving.join(30)
        assert not serving.is_alive()
