"""Draws the manual's pictures of the console, by working the real window on simulated rigs.

python scripts/pictures.py [--out docs/images] [--size 1366x768] [--every-page] [SCENE ...]

The manual's are drawn with the font Inter installed. The certificate needs Poppler's pdftoppm.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

# ruff: noqa: E402
import shiboken6
from PySide6.QtCore import QSettings, Qt
from PySide6.QtWidgets import QApplication

import hil
from hil.app.console import front_panel
from hil.loop.conducting import RunPlan
from hil.simulation.bench.serving import BenchServer
from hil_gui.front_panel import FrontPanel
from hil_gui.parts.collector import Collector
from hil_gui.parts.theme import apply_theme
from hil_gui.screen.monitor import VIEWS
from tests.gui import operating
from tests.gui.operating import Operator
from tests.support.console import linked


def live(open_console, take):
    operator = open_console("psv")
    operator.run_for(28)
    take("console")
    for page in VIEWS[1:]:
        operator.go_to(page)
        take(page, extra=True)
    operator.go_to("waves")
    operator.press(Qt.Key.Key_Space)
    operator.click(operator.monitor.settings.more)
    for back_s in (6.5, 4.0):
        operator.click_waves(operator.playhead.end_s - back_s)
    take("cursors", extra=True)


def patient(open_console, take):
    operator = open_console()
    page = operator.window.patient
    operator.go_to("patient")
    operator.click_row(page.table, "COPD")
    take("console-patient")
    operator.pick(page.ventilator, True)
    operator.click(page.start)
    operator.until_breaths(6)
    for hold in (operator.monitor.settings.hold_in, operator.monitor.settings.hold_out):
        operator.click(hold)
        operator.run_for(9)
    take("holds", extra=True)


def commissioning(open_console, take):
    operator = open_console()
    setup = operator.window.setup
    operator.go_to("setup")
    take("limits", extra=True)
    operator.click(setup.devices.rows["flow_generator"].settings)
    take("console-setup")
    operator.click(setup.examine)
    operator.until_done()
    take("console-test-devices")
    operator.click(setup.calibrate)
    operator.until_done()
    take("console-calibrate")
    operator.click(setup.tabs.buttons["Other settings"])
    take("other-settings", extra=True)


def service(open_console, take):
    operator = open_console()
    checks, task = operator.window.checks, operator.window.task
    operator.go_to("checks")
    operator.pick(checks.check, "service")
    details = {"lab": "Clinical Engineering", "asset": "V-0042", "model": "Emulator"}
    operator.fill(checks.details, details | {"0.name": "Flow sensor"})
    operator.fill(checks.details, {"0.serial_number": "A1193", "0.calibrated": "2026-03-02"})
    take("console-report-details")
    operator.click(checks.tabs.buttons["Limits"])
    operator.fill(checks.profile.limits, {"limits.volume_ml.percent": 10, "confirmed": True})
    operator.click(checks.profile.keep)
    operator.window.notice.hide()
    take("console-limits")
    operator.click(checks.start)
    operator.until_done()
    operator.bench.acknowledge()
    operator.click_row(checks.outcome.table, "volume-500")
    take("console-check")
    first_page = [
        "-png",
        "-r",
        "80",
        "-singlefile",
        checks.outcome.result.report.with_suffix(".pdf"),
    ]
    subprocess.run(["pdftoppm", *first_page, take.folder / "service-certificate"], check=True)
    operator.pick(checks.rig.pace, False)
    checks.cases.setText("oxygen-60")
    operator.click(checks.tabs.buttons["Limits"])
    operator.fill(checks.profile.limits, {"oxygen.settle_s": 13})
    operator.click(checks.start)
    operator.until(task.entry.isEnabled)
    take("console-question")
    operator.click(task.cancel)
    operator.until_done()


def emulator(open_console, take):
    own, windows = linked()
    rig = hil.load_rig("monitor", changes={"bench.supply.mains": False})
    with (
        mock.patch.object(front_panel, "open_window", lambda _: nullcontext(own)),
        BenchServer(rig, tcp=True) as server,
        front_panel.front_panel(server),
    ):
        (panel := FrontPanel(windows)).show()
        server.serve(10)
        for _ in range(3):
            panel.poll()
            QApplication.processEvents()
        assert panel.grab().save(str(take.folder / "emulator-panel.png"))
    panel.close()
    shiboken6.delete(panel)


def scenario(open_console, take):
    operator = open_console()
    page = operator.window.scenario
    operator.drop(ROOT / "examples" / "scenarios" / "stiffening.toml")
    take("scenario-head", extra=True)
    operator.click_row(page.table, "Expectation 1")
    take("expectation", extra=True)
    operator.click_row(page.table, "Step 1")
    take("console-scenario")
    operator.click(page.start)
    operator.until_done()
    take("console-scenario-result")
    operator.go_to("waves")
    take("played", extra=True)


def replay(open_console, take):
    weak = {
        "patient.effort.kind": "sinusoid", "patient.effort.peak_cmh2o": 5,
        "patient.effort.rate_per_min": 22, "bench.ventilator.mode": "psv",
        "bench.ventilator.above_peep_cmh2o": 16,
    }  # fmt: skip
    run = hil.run("lung", patient="copd", changes=weak, fast=True, duration_s=90, out="copd")
    operator = open_console()
    operator.drop(run["folder"])
    for _ in range(4):
        operator.click(operator.window.replay.asynchronies.next)
    take("console-replay")
    operator.choose_from(operator.window.replay.fit, "R and C")
    operator.settle()
    take("fitted", extra=True)


def compare(open_console, take):
    operator = open_console()
    operator.go_to("compare")
    sources = operator.window.compare.sources.values()
    for source, name in zip(sources, ("normal", "asthma"), strict=True):
        control = {"bench.ventilator.mode": "pc", "bench.ventilator.rate_per_min": 15}
        run = hil.run("lung", patient=name, changes=control, fast=True, duration_s=40, out=name)
        source.take(Path(run["folder"]))
    operator.settle()
    take("console-compare")


SCENES = {
    each.__name__: each
    for each in (live, patient, commissioning, service, emulator, scenario, replay, compare)
}


def shoot(scene, out, size, every_page):
    operators = []

    def open_console(rig=None):
        memory = QSettings(f"{scene.__name__}.ini", QSettings.Format.IniFormat)
        plan = RunPlan(hil.load_rig(rig or "lung"), fast=True)
        operators.append(Operator(plan, memory, bool(rig), size))
        return operators[-1]

    def take(name, extra=False):
        for _ in range(3):
            QApplication.processEvents()
            operators[-1].draw()
        if every_page or not extra:
            assert operators[-1].window.grab().save(str(out / f"{name}.png"))
            print(out / f"{name}.png", flush=True)

    take.folder = out
    try:
        scene(open_console, take)
    finally:
        for operator in operators:
            operator.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=", ".join(SCENES))
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    parser.add_argument("--size", default="1366x768")
    parser.add_argument("--every-page", action="store_true", help="Not only the manual's.")
    asked = parser.parse_args()
    out, size = asked.out.absolute(), tuple(map(int, asked.size.split("x")))
    out.mkdir(parents=True, exist_ok=True)
    operating.PATIENCE_S = 600  # A whole service test is drawn as it runs.
    application = QApplication([])
    apply_theme(application)
    Collector(application)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in asked.scenes or SCENES:
            shoot(SCENES[name], out, size, asked.every_page)
        os.chdir(ROOT)
    os._exit(0)  # As the console does, whose link may still be blocked in a read.


if __name__ == "__main__":
    main()
