import pickle
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.app.console.draft import Draft
from hil.app.console.live_settings import live_controls
from hil.app.console.messages import Problem
from hil.app.console.paging import RunPages
from hil.app.console.scenario_draft import Place, ScenarioDraft
from hil.app.console.setups import Wiring, device_controls, rewired, wiring_of
from hil.app.console.shortcut import make_shortcut
from hil.app.console.words import plain
from hil.base.errors import Message, Remedy
from hil.checks.scenarios import load_scenario
from hil_drivers.catalogue import INSTRUMENTS

EXAMPLES = Path(__file__).parents[3] / "examples" / "scenarios"


def controls(rig, **ports):
    ports = {role: device.port for role, device in rig.settings.devices.items()} | ports
    return {group.title: group for group in live_controls(rig, ports)}


@pytest.mark.parametrize(
    ("rig", "patient"),
    [("psv", None), ("lung", "secretion-low"), ("neonatal", None), ("cpap", None),
     ("cpap", "subject-2")],
)  # fmt: skip
def test_every_control_is_a_key_that_can_change_during_a_run(rig, patient):
    loaded = hil.load_rig(rig, patient)
    for group in controls(loaded).values():
        assert 2 <= len(group.first) <= 6
        for control in (*group.first, *group.more):
            assert (
                loaded.adjusted({control.key: control.stored(control.value)}).settings
                == loaded.settings
            )


def test_real_devices_have_no_simulated_settings():
    rig = hil.load_rig("lung")
    assert list(controls(rig, ventilator="COM3", flow_generator="COM4")) == ["Patient"]


@pytest.mark.parametrize("text", ["", "nan", "inf", "abc", "0.4", "501", "1,000.5"])
def test_a_bad_number_is_refused_with_its_range(text):
    resistance = controls(hil.load_rig("lung"))["Patient"].first[0]
    with pytest.raises(hil.InputError, match=r"0\.5 to 500 cmH2O"):
        resistance.parse(text)


def test_an_emulators_mark_does_not_follow_a_device_to_another_port():
    emulated = {"devices.flow_generator.port": "COM8", "devices.flow_generator.simulated": True}
    rig = hil.load_rig("lung", changes=emulated)
    assert rewired(rig, wiring_of(rig), {}).settings.devices["flow_generator"].simulated
    moved = wiring_of(rig) | {"flow_generator": Wiring("vent-hil", "COM3")}
    assert not rewired(rig, moved, {}).settings.devices["flow_generator"].simulated


def test_pages_match_the_recording_even_when_its_end_is_half_written(tmp_path):
    hil.run("psv", fast=True, duration_s=30, out=tmp_path)
    whole, signals = hil.read(tmp_path), tmp_path / "signals.arrows"
    signals.write_bytes(signals.read_bytes()[:-100])
    pages = RunPages(tmp_path, ["time_s", "flow_ml_s"])
    for start_s in (22.5, 3.0, 17.0):
        time_s, flow = pages.read(start_s, start_s + 5)
        assert time_s[0] <= start_s and start_s + 5 <= time_s[-1] < start_s + 7
        np.testing.assert_array_equal(flow, whole["flow_ml_s"][np.round(time_s * 100).astype(int)])


@pytest.mark.parametrize("driver", INSTRUMENTS)
def test_every_setting_of_every_driver_has_a_control(driver):
    instrument = INSTRUMENTS[driver]
    controls = [each for role in instrument.roles for each in device_controls(role, driver, {})]
    assert {each.key.split(".")[2] for each in controls} >= set(instrument.options.model_fields)
    assert not [each.title for each in controls if "_" in each.title]


def test_triggers_are_in_litres_a_minute_and_cycling_in_per_cent():
    group = controls(hil.load_rig("psv"))["Ventilator"]
    shown = {each.key.rpartition(".")[2]: each for each in (*group.first, *group.more)}
    flow, cycling = shown["trigger_flow_ml_s"], shown["cycle_fraction"]
    assert (flow.unit, flow.stored(flow.parse("3"))) == ("L/min", 50)
    assert (cycling.unit, cycling.stored(cycling.parse("25"))) == ("%", 0.25)


EVERY_KIND_OF_ENTRY = """version = 2
duration_s = 60
steps = [
  { name = "wait", do = "until", longest_s = 9, condition = { signal = "paw_cmh2o", min = 9 } },
  { do = "repeat", times = 2, excuses = ["STAND-*"], steps = [
    { name = "up", do = "set", values.bench.leak_l_min = 5, for_s = 2, at_breath = "expiration" },
  ] },
]
expect = [
  { id = "A", breath = "vt_ml", after = "up-2.end", target = 500, tolerance.percent = 10 },
  { measure = "ours.late_s", given.gain = 2, max = 1, advisory = true },
]
"""


def test_a_scenario_of_either_version_comes_out_of_the_editor_as_it_went_in(tmp_path):
    (own := tmp_path / "own.toml").write_text(EVERY_KIND_OF_ENTRY, encoding="utf-8")
    stored = EXAMPLES.parents[1] / "tests" / "stored" / "9fabb93"
    old = [each for each in stored.rglob("*.toml") if "[[expect]]" in each.read_text("utf-8")]
    assert {load_scenario(each).version for each in old} == {1}
    for path in (own, *old, *EXAMPLES.glob("*.toml")):
        draft, before = ScenarioDraft.read(path), load_scenario(path)
        for place in draft.places():
            assert not [each.title for each in draft.controls(place, {}, {}) if "_" in each.title]
        draft.save(tmp_path / "again.toml")
        assert load_scenario(tmp_path / "again.toml") == before.model_copy(update={"version": 2})


def test_a_step_goes_inside_the_selected_repeat_and_a_condition_can_change_its_kind():
    draft = ScenarioDraft()
    inner = draft.add_step("until", draft.add_step("repeat", Place("head")))
    for key, value in {"condition.subject": "signal", "condition.min": 12.0}.items():
        draft.edit(inner, key, value, {})
    condition = draft.scenario().steps[0].steps[0].condition
    assert (condition.signal, condition.min, condition.alarm) == ("paw_cmh2o", 12, "")


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("flow_generator went past 50 mL/s.", "Piston went past 3 L/min."),
        ("Set r_cmh2o_s_l = 5 instead.", "Set resistance 5 cmH2O/(L/s) instead."),
        ("Cannot read logs/flow_generator or vt_ml.csv.",) * 2,
        ("It is slow. Test the devices (`hil doctor`).", "It is slow. Test the devices."),
        (Message("It is rough.", Remedy("Give it with --set.")), "It is rough."),
        (Message("x is odd.", "Mend it.", where="my.toml"), "my.toml: x is odd. Mend it."),
    ],
)
def test_messages_lose_their_code_names_and_keep_the_users(said, shown):
    assert plain(said) == shown


def test_an_error_keeps_its_key_and_remedy_on_its_way_to_the_window(tmp_path):
    with pytest.raises(hil.InputError) as refused:
        hil.load_rig("lung", changes={"bench.ventilator.peep_cmh2o": -3})
    assert pickle.loads(pickle.dumps(refused.value)).key == "bench.ventilator.peep_cmh2o"
    assert plain(str(refused.value)).startswith("PEEP -3 cmH2O: should be")
    log = tmp_path / "untimed.csv"
    log.write_text("Paw (cmH2O),Flow (L/min)\n" + "5,1\n6,2\n" * 50, encoding="utf-8")
    with pytest.raises(hil.InputError, match="--rate HZ") as refused:
        hil.read(log)
    shown = plain(pickle.loads(pickle.dumps(Problem(str(refused.value)))).text)
    assert shown.endswith("give the sample rate, under Replay, Reading options.")


def test_the_desktop_icon_opens_the_console_in_its_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE", "XDG_DATA_HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    entry = make_shortcut(tmp_path / "my bench", "linux").read_text(encoding="utf-8")
    assert "-m hil console\n" in entry and "my bench\n" in entry
    script = make_shortcut(tmp_path / "my bench", "darwin") / "Contents" / "MacOS" / "vent-hil"
    assert "my bench' && exec" in script.read_text(encoding="utf-8")


def test_a_register_map_can_be_filled_in_and_goes_with_its_driver():
    draft = Draft.of(hil.load_rig("lung")).wired("flow_sensor", Wiring("modbus", "sim"))
    with pytest.raises(hil.InputError) as refused:
        draft.make()
    assert refused.value.key == "devices.flow_sensor"
    assert plain(str(refused.value)) == (
        "Flow sensor: it needs the address, type and unit of a register to read flow from."
    )
    prefix = "devices.flow_sensor.readings."
    given = {"flow_ml_s.address": 40001, "flow_ml_s.type": "float32", "flow_ml_s.unit": "L/min"}
    given |= {"paw_cmh2o.address": None, "paw_cmh2o.unit": "hPa"}
    draft = draft.edited({prefix + key: value for key, value in given.items()})
    assert {each.key for each in draft.device("flow_sensor")} >= draft.edits.keys()
    readings = draft.make().settings.devices["flow_sensor"].readings
    assert readings == {"flow_ml_s": {"address": 40001, "type": "float32", "unit": "L/min"}}
    other = draft.wired("flow_sensor", Wiring("imt", "sim")).make()
    assert other.table["devices"]["flow_sensor"] == {"driver": "imt", "port": "sim"}
