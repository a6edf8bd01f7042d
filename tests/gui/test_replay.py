import csv
import re
from pathlib import Path

import numpy as np
import pytest
from pypdf import PdfReader
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMessageBox

import hil
from hil_gui.parts import theme
from tests.support.logs import usb_text, volume_control
from tests.support.workbooks import read_sheets


@pytest.fixture
def operator(console, log):
    operator = console()
    operator.drop(log)
    operator.until(lambda: not operator.playhead.history.live)
    return operator


def test_a_dropped_log_plays_pauses_seeks_and_steps(operator):
    window, head, transport = operator.window, operator.playhead, operator.monitor.transport
    assert window.header.subtitle.text() == "bed 3.csv"
    assert not window.header.badge.isVisible()
    window.frame(2.0)
    operator.pick(transport.speed, 5.0)
    window.frame(3.0)
    assert head.end_s == 17.0
    assert operator.number("vt_ml") == pytest.approx(500, rel=0.02)
    assert operator.number("pip_cmh2o") == pytest.approx(20, abs=0.2)
    operator.click(transport.play)
    window.frame(3.0)
    assert head.end_s == 17.0

    transport.slider.triggerAction(transport.slider.SliderAction.SliderToMaximum)
    window.frame(0.0)
    assert head.end_s == pytest.approx(40, abs=0.02)
    operator.click(transport.back)
    before_s = head.cursor_s
    operator.press(Qt.Key.Key_Left)
    assert before_s - head.cursor_s == pytest.approx(4.0, abs=0.02)

    operator.go_to("breaths")
    table = operator.monitor.breaths
    cell = table.model().index(2, 1)
    table.scrollTo(cell)
    QTest.mouseClick(
        table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualRect(cell).center()
    )
    assert head.breath() == 2
    operator.click(window.replay.leave)
    assert head.history.live


def test_the_model_is_drawn_over_the_recording_and_can_be_changed(operator):
    waves, replay = operator.monitor.waves, operator.window.replay
    operator.playhead.seek(30)
    operator.window.frame(0.0)

    def misfit():
        curves = waves.curves
        return np.median(np.abs(curves["paw_model_cmh2o"].y_values - curves["paw_cmh2o"].y_values))

    assert misfit() < 0.2
    operator.pick(replay.model, "psv-3")
    operator.until(lambda: "psv-3" in replay.agreement.text())
    assert misfit() > 0.2
    assert operator.playhead.end_s == 30
    for colour in (theme.PRESSURE, theme.MODEL):
        rows, columns = operator.pixels(waves, colour)
        assert len(set(columns[(rows > 24) & (rows < 170)])) > 200


def test_exports_are_written_and_never_replace_the_log(operator, log, tmp_path):
    window, original = operator.window, log.read_bytes()
    operator.window.frame(20.0)
    wanted = {"Picture": "a.png", "Signals": "a.csv", "Breath": "b.csv", "HTML": "a.html"}
    for words, name in wanted.items():
        operator.choose_from(window.rail.export, words)
        operator.answer_dialog(tmp_path / name)
        operator.until_told(f"Saved {tmp_path / name}")
    assert QImage(str(tmp_path / "a.png")).width() == 1366
    assert "paw_model_cmh2o" in (tmp_path / "a.csv").read_text().splitlines()[0]
    breaths = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
    assert float(breaths[3]["c_ml_cmh2o"]) == pytest.approx(50, rel=0.05)
    assert "bed 3.csv" in (tmp_path / "a.html").read_text(encoding="utf-8")

    operator.choose_from(window.rail.export, "Signals")
    operator.answer_dialog(log)
    operator.until(lambda: window.dialogs.question)
    operator.click(window.dialogs.question.button(QMessageBox.StandardButton.Yes))
    operator.until_told("Choose another name")
    assert log.read_bytes() == original


def test_the_pdf_and_the_workbook_carry_what_the_operator_typed(operator, console, tmp_path):
    window, form = operator.window, operator.window.setup.report
    operator.choose_from(window.rail.export, "Report details")
    operator.settle()
    assert form.isVisible()
    operator.fill(form, {"lab": "Bay <b>2</b>", "operator": "Night shift", "0.name": "Manometer"})
    operator.fill(form, {"0.calibrated": "31/03/2025"})
    operator.until_told("is not a date")
    operator.fill(form, {"0.calibrated": "2025-03-31"})
    for words, name in (("PDF", "a.pdf"), ("Workbook", "a.xlsx")):
        operator.choose_from(window.rail.export, words)
        operator.answer_dialog(tmp_path / name)
        operator.until_told(f"Saved {tmp_path / name}")
    text = " ".join(page.extract_text() for page in PdfReader(tmp_path / "a.pdf").pages)
    assert all(each in text for each in ("Bay <b>2</b>", "Night shift", "Manometer", "2025-03-31"))
    headings, *rows = read_sheets(tmp_path / "a.xlsx")["Breaths"]
    assert rows[3][headings.index("Tidal volume (mL)")] == pytest.approx(500, rel=0.02)
    details = console().bench.details
    assert (details.lab, details.operator, len(details.instruments)) == ("Bay <b>2</b>", "", 1)


def test_two_cursors_measure_the_closed_form(operator):
    charts = operator.monitor.waves.charts
    operator.playhead.span_s = 4.0
    operator.playhead.seek(11.5)
    operator.draw()
    for time_s in (8.2, 8.8):
        operator.click_waves(time_s)

    def change(name, place):
        return float(charts[name].captions[place].split()[1])

    assert change("paw_cmh2o", 3) == pytest.approx(0.6, abs=0.015)
    assert change("paw_cmh2o", 2) == pytest.approx(6.0, abs=0.15)
    assert change("volume_ml", 2) == pytest.approx(300, abs=8)
    operator.click_waves(10.0)
    assert "Δ" not in "".join(charts["volume_ml"].captions)


def test_the_tiles_and_the_bright_loop_are_of_one_breath_and_the_waves_fill_their_room(console):
    time_s = np.arange(4000) / 100
    within, size = time_s % 4, 300 + 50 * (time_s // 4)
    flow = size * np.where(within < 1, 1.0, -2 * np.exp(-(within - 1) / 0.5))
    table = np.column_stack([time_s, 5 + 10 * (within < 1), flow])
    operator = console("lung")
    np.savetxt("growing.csv", table, "%.3f", ",", header="time_s,paw_cmh2o,flow_ml_s", comments="")
    operator.run_for(1)
    operator.go_to("checks")
    operator.drop(Path("growing.csv").absolute())
    waves, head = operator.monitor.waves, operator.playhead
    for move, time_s in ((head.seek, 22.0), (head.seek, 24.2), (head.point_at, 17.0)):
        move(time_s)
        operator.until(lambda: True)
        bright = operator.monitor.side_loops.curves[0][1]
        assert np.nanmax(bright.y_values) == pytest.approx(operator.number("vt_ml"), abs=12)
    assert operator.number("vt_ml") == pytest.approx(500, abs=12)
    heights = [waves.charts[name].item.height() for name in ("paw_cmh2o", "flow_ml_s", "volume_ml")]
    assert sum(heights) > 0.95 * waves.height() and min(heights) > 0.25 * waves.height()


def test_asynchronies_are_counted_marked_and_stepped_through(console):
    operator = console()
    weak = {
        "patient.effort.kind": "sinusoid", "patient.effort.peak_cmh2o": 5,
        "patient.effort.rate_per_min": 22, "bench.ventilator.mode": "psv",
        "bench.ventilator.above_peep_cmh2o": 16,
    }  # fmt: skip
    folder = hil.run("lung", patient="copd", changes=weak, fast=True, duration_s=45)["folder"]
    breaths = hil.find_breaths(hil.read(folder))
    times_s = [time_s for time_s, name in breaths.asynchronies if name == "ineffective_efforts"]
    operator.drop(Path(folder).absolute())
    strip, waves = operator.window.replay.asynchronies, operator.monitor.waves
    assert len(times_s) == breaths["ineffective_efforts"].sum() > 4
    assert f"ineffective effort {len(times_s)}" in strip.counts.text().lower()
    operator.pick(strip.kind, "ineffective_efforts")
    operator.click(strip.next)
    operator.press(Qt.Key.Key_N)
    operator.press(Qt.Key.Key_N)
    operator.click(strip.previous)
    assert operator.playhead.cursor_s == times_s[1]
    assert times_s[1] in waves.marks["asynchrony"].places
    assert "ineffective effort" in waves.asynchronies.texts
    assert len(operator.pixels(waves, theme.FAILED)[0]) > 100
    for page in ("breaths", "events"):
        operator.go_to(page)
        assert not operator.code_names()


def test_a_fitted_patient_goes_on_the_bench(operator):
    page = operator.window.patient
    operator.choose_from(operator.window.replay.fit, "R and C")
    operator.until(page.isVisible)
    operator.settle()
    assert "other breaths" in page.about.text()
    operator.click(page.start)
    operator.until_breaths(3)
    assert operator.window.header.subtitle.text() == "Fitted to bed 3.csv"
    assert operator.number("r_cmh2o_s_l") == pytest.approx(10, rel=0.1)
    assert operator.number("c_ml_cmh2o") == pytest.approx(50, rel=0.1)


def test_a_table_with_strange_headings_is_read_with_options(console, log, tmp_path):
    table = np.loadtxt(log, delimiter=",", skiprows=1) * [1, 1, -0.06]
    np.savetxt(tmp_path / "odd.csv", table, "%.4f", ",", header="time_s,A1,A2", comments="")
    operator = console()
    operator.drop(tmp_path / "odd.csv")
    operator.until_told("Reading options")
    operator.choose_from(operator.window.rail.open, "Reading options")
    options = operator.window.replay.options
    said = {"column.pressure": "A1", "unit.pressure": "cmH2O", "column.flow": "3"}
    operator.fill(options.form, said | {"unit.flow": "L/min", "turn.flow": True})
    operator.click(options.again)
    operator.settle()
    operator.window.frame(20.0)
    assert operator.number("vt_ml") == pytest.approx(500, rel=0.02)


def test_two_recordings_are_overlaid_and_tabled(console, log, tmp_path):
    table = np.loadtxt(log, delimiter=",", skiprows=1) * [1, 1, 0.5]
    header = "time_s,paw_cmh2o,flow_ml_s"
    np.savetxt(tmp_path / "half.csv", table, "%.4f", ",", header=header, comments="")
    operator = console()
    page = operator.window.compare
    operator.go_to("compare")
    for source, path in zip(page.sources.values(), (log, tmp_path / "half.csv"), strict=True):
        operator.pick(source, "file")
        operator.answer_dialog(path)
        operator.until(lambda source=source: source.path)
    operator.settle()
    volumes = next(each for each in operator.rows(page.table) if each[0] == "Tidal volume")
    figures = [float(each.replace("−", "-")) for each in volumes[1:4]]
    assert figures == pytest.approx([500, 250, -250], rel=0.02)
    peaks = [page.overlay.curves["flow_ml_s", letter].y_values.max() for letter in "AB"]
    assert peaks == pytest.approx([30, 15])
    assert len(operator.pixels(page.overlay, theme.MARKER)[0]) > 1000
    assert not operator.code_names()
    operator.click(page.save)
    operator.answer_dialog(tmp_path / "both.pdf")
    operator.until_told("Saved")
    text = PdfReader(tmp_path / "both.pdf").pages[0].extract_text()
    assert "half.csv" in text.replace("\n", "")


def test_an_unreadable_file_is_a_plain_message_and_the_replay_stays(operator, tmp_path):
    (tmp_path / "empty.txt").touch()
    shown = operator.playhead.history
    operator.choose_from(operator.window.rail.open, "log file")
    operator.answer_dialog(tmp_path / "empty.txt")
    operator.until_told("empty.txt is empty")
    assert operator.playhead.history is shown


def test_a_run_replays_as_simulated_while_the_rig_stays_stoppable(console):
    folder = hil.run("psv", fast=True, duration_s=12, out="earlier")["folder"]
    operator = console("psv")
    operator.until_state("running")
    operator.drop(folder)
    operator.until(lambda: not operator.playhead.history.live)
    header = operator.window.header
    assert [each.text() for each in (header.state, header.title, header.badge)] == [
        "RUNNING",
        "Replay",
        "SIMULATED",
    ]
    operator.press(Qt.Key.Key_F12)
    operator.until_state("fault")


def test_a_servo_recording_shows_its_own_breaths(console, shared_data):
    operator = console()
    operator.drop(shared_data / "servo-u-usb" / "recordings" / "1769620119673.txt")
    operator.until(lambda: not operator.playhead.history.live)
    operator.window.frame(60.0)
    assert not operator.playhead.playing
    assert operator.number("vt_ml") == pytest.approx(400, rel=0.03)
    assert "etco2_mmhg" not in operator.monitor.readouts.texts


def test_asynchronies_are_reviewed_and_a_folder_goes_into_one_workbook(console, tmp_path):
    recording = volume_control()
    recording.signals["paw_cmh2o"] -= 6 * np.exp(-(((recording["time_s"] - 5.7) / 0.2) ** 2))
    (log := tmp_path / "ward" / "bed 1" / "1.txt").parent.mkdir(parents=True)
    log.write_text(usb_text(recording), "utf-8")
    operator = console()
    operator.drop(log)
    operator.until(lambda: not operator.playhead.history.live)
    panel = operator.window.replay.asynchronies
    operator.press(Qt.Key.Key_N)
    operator.press(Qt.Key.Key_X)
    operator.draw()
    assert operator.monitor.waves.asynchronies.texts == ["ineffective effort (rejected)"]
    assert re.search("2026-02-03 10:00:05.*Volumen.*PEEP 5", operator.monitor.log_line.text())
    operator.click_waves(7.5)
    operator.choose_from(panel.review, "Add late cycling")
    operator.draw()

    operator.window.replay.ask_for_batch()
    operator.answer_dialog(tmp_path / "ward")
    operator.until(lambda: operator.window.dialogs.dialog.windowTitle() == "Save the workbook")
    operator.answer_dialog(tmp_path / "all.xlsx")
    operator.until((tmp_path / "all.xlsx").exists)
    rows = read_sheets(tmp_path / "all.xlsx")["Asynchronies"][1:]
    assert [row[-3:] for row in rows] == [
        ["ineffective effort", "yes", "rejected"],
        ["late cycling", "no", "added"],
    ]
