from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QFontMetricsF
from PySide6.QtTest import QTest

from hil.loop.devices.device import Device
from hil_gui.parts import theme
from hil_gui.screen.readouts import _largest_font_that_fits
from hil_gui.state import history

VOLUME_CONTROL = {
    "bench.ventilator.mode": "vc",
    "bench.ventilator.vt_ml": 700,
    "bench.ventilator.rate_per_min": 20,
    "bench.ventilator.ti_s": 1.0,
}


def kinds(recording, kind):
    return [event for event in recording.events if event["kind"] == kind]


def test_every_view_draws_its_curves_and_the_numbers_are_the_ventilators(console):
    operator = console("lung", changes=VOLUME_CONTROL)
    monitor = operator.monitor
    operator.until_breaths(6)
    assert operator.window.header.state.text() == "RUNNING"
    assert operator.window.header.badge.text() == "SIMULATED"
    assert operator.number("vt_ml") == pytest.approx(700, rel=0.05)
    assert operator.number("mean_rate_per_min") == pytest.approx(20, abs=0.3)
    assert operator.number("minute_volume_l_min") == pytest.approx(14, rel=0.05)
    assert operator.number("pip_cmh2o") == pytest.approx(5 + 700 / 50 + 5 * 0.7, rel=0.08)
    assert operator.number("c_ml_cmh2o") == pytest.approx(50, rel=0.1)
    assert monitor.readouts.texts["ie_ratio"] in ("1:1.9", "1:2.0", "1:2.1")
    assert monitor.waves.charts["co2_mmhg"].captions[0] == "CO₂, modelled"

    for colour in (theme.FLOW, theme.VOLUME, theme.CO2):
        rows, columns = operator.pixels(monitor.waves, colour)
        assert len(set(columns)) > 0.8 * monitor.waves.width()
        assert np.ptp(rows[columns > 300]) > 40
    starts_s = np.sort(monitor.waves.marks["start"].places + monitor.waves.marks["pending"].places)
    # One may lie in the gap that the sweep leaves ahead of itself.
    assert len(starts_s) > 3 and set(starts_s.round(1)) <= {1, 4, 7, 10, 13}
    assert monitor.waves.marks["triggered"].places == []
    volume = monitor.waves.curves["volume_ml"].y_values
    assert (np.nanmin(volume), np.nanmax(volume)) == pytest.approx((0, 700), abs=40)

    for page, view in (("loops", monitor.loops), ("trends", monitor.trends)):
        operator.press(Qt.Key.Key_Space)
        operator.go_to(page)
        for colour in (theme.PRESSURE, theme.FLOW):
            rows, columns = operator.pixels(view, colour)
            assert len(set(columns[rows > 30])) > 100
    operator.go_to("breaths")
    assert monitor.breaths.model().rowCount() >= 6
    assert float(monitor.breaths.model().index(4, 1).data()) == pytest.approx(700, rel=0.05)


def test_an_infant_fills_the_screen_as_an_adult_does(console):
    operator = console("neonatal")
    operator.until_breaths(9)
    waves = operator.monitor.waves
    assert 3 < operator.number("vt_ml") < 15
    assert operator.playhead.span_s == 6
    for colour, name in ((theme.VOLUME, "volume_ml"), (theme.FLOW, "flow_ml_s")):
        rows, columns = operator.pixels(waves, colour)
        assert np.ptp(rows[columns > 300]) > 0.45 * waves.charts[name].item.vb.height()
    assert len(operator.pixels(waves, theme.EFFORT)[0]) > 500


def test_changes_take_effect_and_are_recorded_and_bad_ones_spring_back(console):
    operator = console("lung", changes=VOLUME_CONTROL)
    operator.until_state("running")
    settings = operator.monitor.settings

    def field(name):
        return settings.fields[f"bench.ventilator.{name}"]

    operator.enter(field("peep_cmh2o").editor, "400")
    operator.until_told("Enter a number from 0 to 40 cmH₂O")
    assert field("peep_cmh2o").editor.text() == "5"
    operator.enter(field("ti_s").editor, "4")
    operator.until_told("leave under 0.1 s to exhale")
    assert field("ti_s").editor.text() == "1"

    operator.enter(field("peep_cmh2o").editor, "9,5")
    operator.click(field("vt_ml").down)
    operator.click(field("vt_ml").down)
    operator.until(lambda: field("vt_ml").control.value == 680)
    operator.run_for(8)
    assert operator.number("peep_cmh2o") == pytest.approx(9.5, abs=0.5)
    operator.pick(field("mode").editor, "pc")
    operator.until(lambda: "bench.ventilator.above_peep_cmh2o" in settings.fields)
    operator.click(settings.tabs["Patient"])
    operator.click(settings.more)
    operator.enter(settings.fields["patient.co2.dead_space_ml"].editor, "200")
    operator.enter(operator.monitor.transport.marker, "<b>cuff</b> up")
    operator.until(lambda: operator.bench.history.notes[-1].kind == "marker")
    operator.go_to("events")
    assert operator.monitor.events.model().index(0, 1).data() == "Marker: <b>cuff</b> up"

    recording = operator.close()
    assert [event["changes"] for event in kinds(recording, "change")] == [
        {"bench.ventilator.peep_cmh2o": 9.5},
        {"bench.ventilator.vt_ml": 680},
        {"bench.ventilator.mode": "pc"},
        {"patient.co2.dead_space_ml": 200},
    ]
    assert kinds(recording, "marker")[0]["origin"] == "console"
    assert (operator.summary["ended"], operator.summary["fault"]) == ("console_closed", None)
    assert kinds(recording, "safe")[0]["device"] == "flow_generator"


def test_holds_give_the_plateau_and_the_trapped_pressure(console):
    """The lung has 1 s to empty through its own resistance and the ventilator's valve."""
    slow = {"patient.r_cmh2o_s_l": 20, "bench.ventilator.rate_per_min": 30}
    operator = console("lung", changes=VOLUME_CONTROL | slow)
    settings = operator.monitor.settings
    operator.until_breaths(10)
    assert operator.monitor.readouts.texts["plateau_cmh2o"] == "--"
    vt_ml, peep = operator.number("vt_ml"), operator.number("peep_cmh2o")
    assert operator.number("vte_ml") == pytest.approx(vt_ml, rel=0.03)
    assert abs(operator.number("leak_percent")) <= 3
    assert peep + 5 < operator.number("mean_paw_cmh2o") < operator.number("pip_cmh2o") - 5
    assert 90 < operator.number("spo2_percent") <= 100
    trapped = operator.number("auto_peep_cmh2o")
    tau_s = 0.05 * (20 + operator.bench.rig.settings.bench.ventilator.valve_cmh2o_s_l)
    assert peep + trapped == pytest.approx(5 + vt_ml / 50 / np.expm1(1 / tau_s), rel=0.1)

    operator.click(settings.hold_in)
    operator.run_for(12)
    assert operator.number("plateau_cmh2o") == pytest.approx(peep + trapped + vt_ml / 50, abs=1.5)
    read = float(operator.window.notice.message.text().split()[3])
    assert read == pytest.approx(operator.number("plateau_cmh2o"), abs=0.3)
    assert float(operator.window.notice.message.text().split()[7]) == pytest.approx(
        vt_ml / 50, abs=1
    )
    operator.click(settings.hold_out)
    operator.until_told("Expiratory hold")
    total = float(operator.window.notice.message.text().split()[4])
    assert total == pytest.approx(peep + trapped, abs=1.0)
    assert [event["hold"] for event in kinds(operator.close(), "hold")] == [
        "inspiratory", "expiratory",
    ]  # fmt: skip


def test_rate_and_minute_volume_hold_still_through_a_double_trigger(console):
    operator = console()
    time_s = np.arange(6000) / 100
    # Every 8 s, a breath of 1.3 s and one of 6.7 s: 15 a minute, but 46 and 9 by themselves.
    within = np.where(time_s % 8 < 1.3, time_s % 8, time_s % 8 - 1.3)
    flow = np.where(within < 0.8, 500.0, -4000 * np.exp(-(within - 0.8) / 0.1) / 1.05)
    table = np.column_stack([time_s, 5 + 10 * (within < 0.8), flow])
    np.savetxt("pairs.csv", table, "%.3f", ",", header="time_s,paw_cmh2o,flow_ml_s", comments="")
    operator.drop(Path("pairs.csv").absolute())
    for end_s in (50.0, 57.0):
        operator.playhead.seek(end_s)
        operator.draw()
        assert operator.number("mean_rate_per_min") == pytest.approx(15, abs=0.5)
        assert operator.number("minute_volume_l_min") == pytest.approx(6, abs=0.4)


def test_no_message_question_or_page_moves_a_control(console, monkeypatch):
    monkeypatch.setattr(Device, "simulated", False)
    operator = console("lung")
    window, monitor = operator.window, operator.monitor
    operator.until_state("disarmed")
    controls = (
        window.header.stop, monitor.run.arm, monitor.run.stop, monitor.transport.play,
        monitor.transport.closer, monitor.settings.more, *window.rail.buttons.values(),
    )  # fmt: skip

    def places():
        operator.until(lambda: True)
        return [(each.mapTo(window, QPoint()), each.size()) for each in controls]

    before = places()
    window.notice.error("A long message. " * 60)
    assert places() == before
    operator.go_to("checks")
    operator.pick(window.checks.check, "trigger")
    operator.click(window.checks.start)
    operator.until(window.task.proceed.isEnabled)
    window.notice.warning("And another.")
    assert places() == before


@pytest.mark.parametrize("rig", ["monitor", "asl5000"])
def test_the_rigs_with_no_piston_draw_the_model_and_speak_plainly(console, rig):
    operator = console(rig)
    operator.until_breaths(2)
    assert operator.number("c_ml_cmh2o") == pytest.approx(50, rel=0.15)
    rows, columns = operator.pixels(operator.monitor.waves, theme.MODEL)
    assert rig != "monitor" or len(set(columns[(rows > 24) & (rows < 110)])) > 200
    for page in ("events", "setup"):
        operator.go_to(page)
        assert not operator.code_names()
    assert not operator.window.setup.calibrate.isEnabled()


def test_suction_is_offered_with_the_secretion_index(console):
    operator = console("psv", "secretion-high")
    operator.until_state("running")
    operator.click(operator.monitor.settings.suction)
    operator.run_for(1)
    assert "secretion_index" in operator.monitor.readouts.texts
    assert len(kinds(operator.close(), "suction")) == 1


def test_a_real_piston_waits_for_arm_and_the_stop_key_works_anywhere(console, monkeypatch):
    monkeypatch.setattr(Device, "simulated", False)
    operator = console("lung")
    window, run = operator.window, operator.monitor.run
    operator.until(lambda: operator.host.sessions and operator.host.session.clock.now() > 5)
    operator.until_state("disarmed")
    assert "Press Arm" in operator.monitor.waiting.text()
    assert window.footer.devices["flow_generator"].text().endswith("Piston: real")
    assert not window.header.badge.isVisible()

    operator.click(run.arm)
    operator.until_breaths(1)
    operator.choose_from(window.rail.open, "log file")
    operator.activate(window.dialogs.dialog)
    QTest.keyClick(window.dialogs.dialog, Qt.Key.Key_F12)
    operator.until_state("fault")
    assert "HIGH" in window.header.alarms.severity.text()
    assert "emergency stop" in window.header.alarms.message.text()
    assert operator.monitor.readouts.texts["vt_ml"] == "--"
    assert "arm again" in window.hint.text()
    operator.click(window.header.alarms.acknowledge)
    operator.until(lambda: operator.bench.status.alarms[0].acknowledged)

    operator.click(run.arm)
    operator.until_state("running")
    assert "HIGH" not in window.header.alarms.severity.text()
    operator.click(run.disarm)
    operator.until_state("disarmed")
    operator.click(run.arm)
    operator.until_state("running")
    operator.click(window.header.stop)
    operator.until_state("fault")
    reasons = [event["reason"] for event in kinds(operator.close(), "disarmed")]
    assert reasons == ["emergency_stop", "operator", "emergency_stop"]
    assert "emergency stop" in operator.summary["fault"]


def test_a_device_that_is_lost_says_so_in_words(console):
    fault = {"device": "ventilator", "kind": "unplug", "at_s": 1.0}
    operator = console("lung", changes={"bench.faults": [fault]})
    chips = operator.window.footer
    operator.until(lambda: chips.devices and "LOST" in chips.devices["ventilator"].text())
    assert "MEDIUM" in operator.window.header.alarms.severity.text()
    assert chips.devices["flow_generator"].text().endswith("simulated")


def test_freezing_and_scrolling_back_beyond_memory_shows_what_was_recorded(console, monkeypatch):
    monkeypatch.setattr(history, "HELD_FRAMES", 400)
    operator = console("psv")
    head, waves = operator.playhead, operator.monitor.waves
    operator.run_for(20)
    assert len(waves.marks["triggered"].places) >= 2
    # The newest breaths have not been analysed, and must not look as if they were timed.
    assert waves.marks["pending"].places and not waves.marks["start"].places
    operator.press(Qt.Key.Key_Space)
    frozen_s = head.end_s
    operator.run_for(2)
    assert head.end_s == frozen_s
    operator.press(Qt.Key.Key_Plus)
    operator.press(Qt.Key.Key_Home)
    assert (head.start_s, head.end_s) == (0, 10)

    box = waves.charts["flow_ml_s"].item.vb.sceneBoundingRect()
    place = QPoint(round(box.left() + 0.55 * box.width()), round(box.center().y()))
    QTest.mouseMove(waves.canvas.viewport(), place)
    operator.until(lambda: head.cursor_s is not None)
    cursor_s, shown = head.cursor_s, waves.charts["flow_ml_s"].captions[1]
    assert cursor_s == pytest.approx(5.5, abs=0.05)
    operator.click(operator.monitor.transport.play)
    assert head.end_s > frozen_s

    recorded_l_min = operator.close()["flow_ml_s"][round(cursor_s * 100)] * 0.06
    assert float(shown.split()[0].replace("−", "-")) == pytest.approx(recorded_l_min, abs=0.06)


def test_the_layout_fits_a_small_screen_and_is_remembered(console):
    first = console("cpap", "subject-1")
    first.until_breaths(1)
    assert 60 < first.number("pao2_mmhg") < 130
    first.window.notice.error("A long message. " * 20)
    first.click(first.monitor.settings.more)
    for page in ("patient", "setup", "checks", "scenario", "compare", "breaths"):
        first.go_to(page)
        least = first.window.minimumSizeHint()
        assert least.width() <= 1280 and least.height() <= 700
        assert first.window.header.stop.isVisible()
        assert not first.code_names()
    first.click(first.monitor.transport.wider)
    first.click(first.monitor.transport.sweep)
    first.close()
    second = console()
    assert (second.monitor.view, second.playhead.span_s) == ("breaths", 20)
    assert not second.playhead.sweep


def test_a_unit_is_set_smaller_rather_than_run_into_the_next_name(qtbot):
    usual = QFontMetricsF(theme.font(11)).horizontalAdvance("mmHg")
    assert _largest_font_that_fits("mmHg", usual) == theme.font(11)
    smaller = _largest_font_that_fits("mmHg", 0.85 * usual)
    assert QFontMetricsF(smaller).horizontalAdvance("mmHg") <= 0.85 * usual
