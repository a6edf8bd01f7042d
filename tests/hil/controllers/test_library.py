"""A controller as a shared library: it is called, starts afresh, and cannot take the bench down."""

import subprocess
from pathlib import Path

import pytest

import hil
from hil.simulation.controllers import interface
from tests.support.bench import events_of, record
from tests.support.firmware import require

# The low-volume alarm's dial chooses what goes wrong after a second.
SOURCE = """
#include <math.h>
#include <stdlib.h>
#include "hil_controller.h"
static int steps;
int hil_controller_start(void) { return HIL_CONTROLLER_VERSION; }
int hil_controller_step(const HilInputs *in, HilOutputs *out) {
    out->flow_ml_s = 54;
    out->shown_ti_s = ++steps;
    out->shown_vte_ml = in->clock_ms % 1000;
    switch (in->time_s < 1 ? 0 : (int)in->set_alarm_min_vte_ml) {
        case 1: *(volatile int *)0 = 1; break;
        case 2: for (;;) *(volatile int *)&steps = 0;
        case 3: exit(0);
        case 4: return 7;
        case 5: out->blower = NAN;
    }
    return 0;
}
#ifdef DIALS
int hil_controller_supervise(const HilInputs *in, HilDials *dials) {
    dials->dial_peep_cmh2o = in->set_peep_cmh2o + 1;
    return 0;
}
#endif
"""


def build(path, source=SOURCE, *flags):
    require("cc")
    include = f"-I{Path(interface.__file__).parent}"
    command = ["cc", "-shared", "-fPIC", include, *flags, "-o", path, "-x", "c", "-"]
    subprocess.run(command, input=source, text=True, check=True)
    return path


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build(tmp_path_factory.mktemp("library") / "flow.so")


@pytest.mark.parametrize("rig", ["direct", "lung", "direct"])
def test_it_drives_the_circuit_and_its_variables_start_afresh(library, rig):
    run = record(rig, None, {"bench.controller.uptime_s": 4294967.001}, 1, controller=library)
    assert run["flow_ml_s"][-50:].mean() == pytest.approx(50, abs=2)
    first = events_of(run.events, "ventilator_screen")[0]
    assert first["ti_s"] <= 3 and first["vte_ml"] == 5 * first["ti_s"] - 4


@pytest.mark.parametrize(
    ("rig", "choice", "reason"),
    [
        ("direct", 4, "returned 7 from its step"),
        ("direct", 5, "gave blower = nan"),
        ("direct", 1, "was ended by signal 11"),
        ("direct", 2, "gave no answer for 0.5 s"),
        ("lung", 3, "ended with status 0"),
    ],
)
def test_a_failure_is_a_controller_fault_with_its_time(cli, library, rig, choice, reason):
    outcome = cli(
        *("run", "--rig", rig, "--fast", "--duration", 2, "--controller", library, "--json"),
        *("--set", f"bench.ventilator.alarm_min_vte_ml={choice}"),
        *("--set", "bench.controller.timeout_s=0.5"),
    )
    assert outcome.status == 3
    assert f"At 1.00 s the controller {library} {reason}" in outcome.json["fault"]
    assert outcome.json["samples"] == pytest.approx(100, abs=4)


def test_it_can_turn_dials_too(tmp_path):
    run = record("direct", seconds=1.5, controller=build(tmp_path / "b.so", SOURCE, "-DDIALS"))
    turns = [event["changes"] for event in events_of(run.events, "change")]
    assert turns == [{"bench.ventilator.peep_cmh2o": 6}, {"bench.ventilator.peep_cmh2o": 7}]
    assert run["flow_ml_s"][-50:].mean() == pytest.approx(50, abs=2)


def test_a_file_that_is_no_controller_is_bad_input(tmp_path):
    (tmp_path / "text.so").write_text("text", encoding="utf-8")
    reasons = {
        tmp_path / "absent.dll": "There is no controller library",
        tmp_path / "text.so": "cannot be loaded",
        build(tmp_path / "other.so", "int other;"): "does not export hil_controller_start",
    }
    for path, reason in reasons.items():
        with pytest.raises(hil.InputError, match=reason):
            record("direct", controller=path)
