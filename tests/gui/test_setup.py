import pytest
from PySide6.QtWidgets import QMessageBox

import hil


def save_as(operator, path):
    operator.click(operator.window.setup.save)
    operator.answer_dialog(path)
    operator.until_told(f"Saved {path}")
    return hil.load_rig(path)


def test_a_rig_is_commissioned_saved_and_offered_at_the_next_start(console, tmp_path):
    operator = console()
    setup = operator.window.setup
    operator.go_to("setup")
    rows = setup.devices.rows
    operator.fill(setup.form, {"limits.max_flow_ml_s": 180})
    rows["ventilator"].driver.select("")
    rows["co2_analyser"].driver.select("capnostat")
    operator.click(rows["flow_generator"].settings)
    operator.fill(setup.form, {"devices.flow_generator.unit_id": 2.5})
    operator.until_told("Enter a whole number")
    operator.fill(setup.form, {"devices.flow_generator.baud": 230400})
    assert setup.zero.isEnabled() and not operator.code_names()

    operator.click(setup.examine)
    operator.until_done()
    found = {subject: level for level, subject, _ in operator.rows(setup.results)}
    assert {"Piston", "CO₂ analyser"} <= found.keys() and not operator.code_names()
    operator.click(setup.calibrate)
    operator.until_done()
    assert setup.results.isVisible()
    assert ["SIMULATED", "Gas compliance"] in [each[:2] for each in operator.rows(setup.results)]

    saved = save_as(operator, tmp_path / "bench 2.toml").settings
    assert setup.rig.currentText() == "bench 2 (bench 2.toml)"
    assert (saved.name, saved.limits.max_flow_ml_s) == ("bench 2", 3000)
    assert list(saved.devices) == ["flow_generator", "co2_analyser"]
    assert saved.devices["flow_generator"].baud == 230400
    assert saved.compensation.gas_ml_cmh2o == pytest.approx(saved.bench.gas_ml_cmh2o, rel=0.1)

    rows["flow_generator"].port.setCurrentText(str(tmp_path / "ttyNone"))
    operator.until_told("calibration was of other devices")
    assert save_as(operator, tmp_path / "real.toml").settings.compensation.gas_ml_cmh2o is None
    operator.close()
    again = console()
    again.go_to("setup")
    assert again.window.setup.rig.currentText() == "real (real.toml)"


def test_another_rig_and_patient_start_a_run_of_their_own(console):
    operator = console("psv")
    setup, patient = operator.window.setup, operator.window.patient
    operator.run_for(1)
    operator.go_to("setup")
    operator.pick(setup.rig, "lung")
    operator.settle()
    setup.devices.rows["ventilator"].driver.select("")
    operator.fill(setup.form, {"limits.max_pressure_cmh2o": 45})
    operator.click(setup.choose_patient)
    operator.click_row(patient.table, "COPD")
    operator.click(patient.use)
    operator.settle()
    operator.click(setup.start)
    operator.until(lambda: operator.window.header.subtitle.text() == "COPD")
    operator.run_for(1)
    assert list(operator.window.footer.devices) == ["flow_generator"]

    operator.click(operator.monitor.run.stop)
    operator.until_state("stopped")
    operator.click(operator.monitor.run.start)
    operator.until_state("running")
    assert operator.close().metadata["rig"]["limits"]["max_pressure_cmh2o"] == 45
    sessions = operator.host.sessions
    assert [each.ended for each in sessions] == ["stopped", "stopped", "console_closed"]
    assert len({each.folder for each in sessions}) == 3


def test_a_saved_patient_is_found_again_and_changes_no_mode_unasked(console):
    first = console()
    page = first.window.patient
    first.go_to("patient")
    assert ["COPD", "22.0", "59.0"] in [each[:3] for each in first.rows(page.table)]
    first.click_row(page.table, "psv-2")
    for resistance in (30, 31):
        first.fill(page.form, {"patient.r_cmh2o_s_l": resistance})
        page.name.setText("Bed 4 / night")
        first.click(page.save)
    first.click(first.window.dialogs.question.button(QMessageBox.StandardButton.Yes))
    first.close()

    operator = console("lung")
    page = operator.window.patient
    operator.until_state("running")
    operator.go_to("patient")
    page.search.setText("bed 4 night")
    assert [each[:2] for each in operator.rows(page.table)] == [["Bed 4 / night", "31.0"]]
    for suit, mode, said in ((False, "vc", "keeps its"), (True, "psv", "is Pressure support")):
        operator.go_to("patient")
        operator.click_row(page.table, "Bed 4")
        operator.pick(page.ventilator, suit)
        operator.click(page.start)
        operator.until_told(said)
        operator.until(lambda suit=suit: len(operator.host.sessions) == 2 + suit)
        operator.until(operator.monitor.isVisible)
        rig = operator.host.session.rig
        assert (rig.settings.bench.ventilator.mode, rig.patient.parameters.r_cmh2o_s_l) == (
            mode,
            31,
        )


def test_a_missing_port_is_a_message_that_can_be_put_right(console, tmp_path):
    operator = console("psv", changes={"devices.ventilator.port": str(tmp_path / "ttyNone")})
    operator.until_told("ttyNone")
    setup = operator.window.setup
    assert setup.isVisible() and "devices." not in operator.window.notice.message.text()
    setup.devices.rows["ventilator"].port.setCurrentText("sim")
    operator.click(setup.start)
    operator.until_state("running")
    assert operator.window.notice.isHidden()


def test_the_saved_set_up_holds_the_live_changes_and_its_mode(console, tmp_path):
    operator = console("lung")
    settings = operator.monitor.settings
    operator.until_state("running")
    operator.fill(settings, {"bench.ventilator.peep_cmh2o": 11})
    operator.click(settings.tabs["Patient"])
    operator.fill(settings, {"patient.effort.kind": "sinusoid"})
    operator.until(lambda: "patient.effort.peak_cmh2o" in settings.fields)
    operator.go_to("setup")
    saved = save_as(operator, tmp_path / "mine.toml")
    ventilator, effort = saved.settings.bench.ventilator, saved.patient.parameters.effort
    assert (ventilator.mode, ventilator.peep_cmh2o, effort.kind) == ("vc", 11, "sinusoid")
