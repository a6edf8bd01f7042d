import pytest
from pypdf import PdfReader

import hil
from hil.checks.scenarios import load_scenario
from hil.loop.devices.device import Device


def choose_check(operator, name, cases):
    checks = operator.window.checks
    operator.go_to("checks")
    operator.pick(checks.check, name)
    checks.cases.setText(cases)
    return checks


def test_a_check_on_the_present_set_up_catches_its_fault(console, tmp_path):
    operator = console("lung", changes={"bench.ventilator.volume_error": 0.4})
    operator.until_state("running")
    checks = choose_check(operator, "accuracy", "vc-1")
    operator.fill(checks.details, {"device_under_test": "Unit 0042"})
    operator.click(checks.start)
    operator.until_done()
    outcome = checks.outcome
    assert outcome.isVisible() and "(SIMULATED)" in outcome.title.text()
    assert outcome.verdict.text().startswith("FAIL")
    assert operator.rows(outcome.table)[0][:2] == ["vc-1", "FAIL"]
    assert operator.rows(outcome.requirements)[0][:2] == ["ACC-VOLUME", "FAIL"]
    assert len(operator.bench.history.breaths()["onset_s"]) > 1
    assert not operator.code_names()
    operator.click(outcome.save_report)
    operator.answer_dialog(tmp_path / "signed.pdf")
    operator.until_told("Saved")
    assert "Unit 0042" in PdfReader(tmp_path / "signed.pdf").pages[0].extract_text()


def test_the_simulated_rig_stays_chosen_beside_real_ports(console, tmp_path):
    port = str(tmp_path / "ttyNone")
    operator = console("lung", changes={"devices.flow_generator.port": port})
    operator.until_told("ttyNone")
    checks = choose_check(operator, "accuracy", "vc-1")
    assert "REAL PORTS" in checks.rig.currentText() and not checks.rig.pace.isEnabled()
    operator.pick(checks.rig, False)
    for name in ("rebreathing", "trigger"):
        operator.go_to("waves")
        choose_check(operator, name, "")
        assert checks.rig.currentText() == "A simulated rig"
    choose_check(operator, "accuracy", "none-such")
    operator.click(checks.start)
    operator.until_done()
    assert checks.rig.currentText() == "A simulated rig"
    operator.go_to("waves")
    operator.click(operator.monitor.run.start)
    assert operator.window.setup.isVisible()


def test_a_check_asks_before_it_drives_a_real_piston(console, monkeypatch):
    monkeypatch.setattr(Device, "simulated", False)
    operator = console()
    checks, task = choose_check(operator, "accuracy", "vc-1"), operator.window.task
    operator.click(checks.start)
    operator.until(lambda: task.isVisible() and task.proceed.isEnabled())
    assert "real piston" in task.message.text()
    operator.click(operator.window.header.stop)
    operator.until_done()
    assert "NOT FINISHED" in checks.outcome.verdict.text()
    assert operator.bench.history.end_s == 0

    operator.click(checks.start)
    operator.until(lambda: task.isVisible() and task.proceed.isEnabled())
    operator.click(task.proceed)
    operator.until_done()
    assert "PASS" in checks.outcome.verdict.text()


def test_prompts_are_round_figures_that_keep_off_the_waveforms(console, by_hand):
    operator = console()
    checks, task = choose_check(operator, "trigger", ""), operator.window.task
    operator.click(checks.start)
    while "L/min" not in task.message.text():
        if task.isVisible() and task.proceed.isEnabled():
            operator.click(task.proceed)
        operator.until(lambda: task.isVisible() and task.proceed.isEnabled())
    assert " 2 L/min" in task.message.text()
    operator.until(lambda: any("L/min" in each.text for each in operator.bench.history.notes))
    assert not [each for each in operator.monitor.waves.flags.texts if "Asked" in each]
    operator.click(task.cancel)
    operator.until_done()


def test_a_check_of_a_controller_that_opens_no_session_can_be_stopped(console, request):
    operator = console()
    checks, task = choose_check(operator, "closed-loop", ""), operator.window.task
    example = request.config.rootpath / "examples" / "controllers" / "supervisors.py"
    checks.controller.setText(f"{example}:Oxygen")
    operator.click(checks.start)
    operator.until(task.isVisible)
    operator.click(task.cancel)
    operator.until_done()
    assert checks.outcome.verdict.text().startswith("NOT FINISHED")
    assert sum(case.ran for case in checks.outcome.result.cases) <= 2


def test_a_scenario_is_written_run_judged_and_saved(console, tmp_path):
    operator = console()
    page = operator.window.scenario
    operator.go_to("scenario")
    operator.fill(page.form, {"name": "Less flow", "duration_s": 14})
    operator.choose_from(page.add_step, "Change settings")
    operator.fill(page.form, {"at_s": 4, "add": "bench.ventilator.vt_ml"})
    operator.fill(page.form, {"bench.ventilator.vt_ml": 300})
    operator.choose_from(page.add_expectation, "breaths")
    operator.click_row(page.table, "Whole")
    operator.click(page.start)
    operator.until_told("Expectation 1 has no limit")
    operator.fill(page.form, {"id": "SRS-7", "breath": "peak_flow_ml_s", "min": 15, "max": 21})
    operator.fill(page.form, {"after": "set", "within_s": 2})
    operator.click_row(page.table, "Step 1")
    operator.fill(page.form, {"name": "dial"})
    operator.choose_from(page.add_step, "Disconnection")
    operator.fill(page.form, {"start": "dial.end", "delay_s": 9, "for_s": 0.5})
    operator.click_row(page.table, "Expectation 1")
    operator.fill(page.form, {"until": "disconnect"})
    operator.choose_from(page.add_expectation, "alarm")
    assert not operator.code_names()
    operator.click(page.start)
    operator.until_done()
    flow, alarm = operator.rows(page.outcome.requirements)
    assert flow[:2] == ["SRS-7", "PASS"] and flow[2].startswith("+")
    assert float(flow[3].split()[0]) == pytest.approx(18, abs=1.5)
    assert flow[4] == (
        "Peak flow, in every breath: 15 to 21 L/min. "
        "Within 2 s of when “dial” begins, until “disconnect” begins"
    )
    assert alarm[:2] == ["EXPECT-2", "FAIL"] and alarm[2].startswith("−")
    assert page.outcome.verdict.text().startswith("FAIL: 1 of 2") and not operator.code_names()
    operator.close()

    again = console()
    again.go_to("scenario")
    again.click(again.window.scenario.save)
    again.answer_dialog(tmp_path / "less.toml")
    again.until_told("Saved")
    saved = load_scenario(tmp_path / "less.toml")
    assert (saved.name, saved.expect[0].min, saved.expect[0].max) == ("Less flow", 250, 350)
    assert (saved.version, saved.expect[0].after, saved.expect[0].of) == (2, "dial", "worst")
    assert saved.steps[0].values == {"bench": {"ventilator": {"vt_ml": 300}}}


def test_a_scenario_that_expects_a_fault_ends_by_itself_and_passes(console, request):
    operator = console()
    page = operator.window.scenario
    operator.drop(request.config.rootpath / "examples" / "scenarios" / "unplugged.toml")
    operator.click(page.start)
    operator.until_done()
    assert page.outcome.verdict.text().startswith("PASS") and not operator.code_names()
    assert hil.read(operator.bench.history.folder).duration_s < 4
