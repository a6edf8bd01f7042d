"""Each threshold of the supervisor from both sides, on devices that are only a set of readings."""

import math
from types import SimpleNamespace

import pytest

from hil.loop.devices.sources import Sources
from hil.loop.safety.alarms import RULES, AlarmPanel, Hazard
from hil.loop.safety.detectors import Frozen, NotFollowing, Oscillation
from hil.loop.safety.supervisor import Supervisor
from hil.rigs.schema import Limits

AT_REST = {
    "flow_generator": {"flow_ml_s": 0.0, "paw_cmh2o": 0.0, "position_ml": 500.0},
    "cpap": {"paw_cmh2o": 0.0, "flow_ml_s": 0.0},
    "co2_dosing": {"co2_ml_min": 0.0},
    "co2_analyser": {"co2_mmhg": 0.0},
    "paw_output": {"paw_cmh2o": 0.0},
    "ventilator": {"flow_ml_s": 0.0, "paw_cmh2o": 0.0},
    "lung_simulator": {"flow_ml_s": 0.0, "paw_cmh2o": 0.0},
}
RIGS = {
    "lung": ("flow_generator", "ventilator"),
    "cpap": ("flow_generator", "cpap", "co2_dosing", "co2_analyser"),
    "psv": ("ventilator", "paw_output"),
    "asl5000": ("lung_simulator",),
}
"""The first device of each gives the pressure and the flow."""


class Reader:
    def __init__(self, role):
        self.role, self.lost, self.standby, self.age_s, self.setpoint = role, None, False, 0.0, 0.0
        self.latest, self.previous, self.fresh = dict(AT_REST[role]), {}, ()
        self.driver = SimpleNamespace(channels=tuple(self.latest), trouble=None)
        self.actuator = SimpleNamespace(leak_ml_s=0.0)
        self.replies_take_s = 0.01

    def value(self, channel):
        return self.latest[channel]

    def reply_s(self, rate_hz):
        return self.replies_take_s


class Bench:
    """The default limits: -30 to 80 cmH2O, 4000 mL/s, 3000 mL, 600 mL/min and 100 mmHg."""

    def __init__(self, rig="lung", echoed=False, pressure_apart=False):
        self.devices = devices = {role: Reader(role) for role in RIGS[rig]}
        first = devices[RIGS[rig][0]]
        critical = (first,) if rig == "lung" else tuple(devices.values())
        pressure = Reader("ventilator") if pressure_apart else first
        sources = Sources(
            pressure, first, devices.get("co2_analyser"), devices.get("ventilator"), critical
        )
        self.events, self.now_s = [], 0.0
        panel = AlarmPanel(lambda kind, **detail: self.events.append((kind, detail["name"])))
        options = {"paw_is_echoed": True} if echoed else {}
        self.supervisor = Supervisor(devices, sources, Limits(), panel, 100.0, **options)

    def run(self, seconds=0.01, dt_s=0.01, **roles):
        """The first hazard. A value may be a function of the time since this call."""
        start_s = self.now_s
        for tick in range(1, round(seconds / dt_s) + 1):
            self.now_s = start_s + tick * dt_s
            for role, values in roles.items():
                device = self.devices[role]
                now = {k: v(tick * dt_s) if callable(v) else v for k, v in values.items()}
                device.setpoint = now.pop("setpoint", device.setpoint)
                device.previous, device.latest = device.latest, device.latest | now
                device.fresh = [device.latest]
            try:
                self.supervisor.check_readings(self.now_s, dt_s)
            except Hazard as hazard:
                return hazard
        return None

    def command(self, role, setpoints, dt_s=0.01):
        """The last setpoint that was let through, or the first hazard."""
        try:
            for setpoint in setpoints:
                self.now_s += dt_s
                allowed = self.supervisor.limit(role, setpoint, self.now_s)
        except Hazard as hazard:
            return hazard
        return allowed


def named(hazard):
    return hazard and (hazard.alarm, hazard.device)


def noisy(value):
    return lambda time_s: value + 1e-6 * time_s


@pytest.mark.parametrize(
    ("rig", "role", "channel", "allowed", "beyond", "alarm"),
    [
        ("lung", "flow_generator", "paw_cmh2o", 80, 80.1, "pressure_high"),
        ("lung", "flow_generator", "paw_cmh2o", -30, -30.1, "pressure_low"),
        ("cpap", "cpap", "paw_cmh2o", -30, -30.1, "pressure_low"),
        ("asl5000", "lung_simulator", "paw_cmh2o", -30, -30.1, "pressure_low"),
        ("psv", "paw_output", "paw_cmh2o", 81, 81.1, "pressure_high"),
        ("psv", "paw_output", "paw_cmh2o", -31, -31.1, "pressure_low"),
        ("lung", "flow_generator", "flow_ml_s", 4400, 4401, "flow_high"),
        ("lung", "flow_generator", "flow_ml_s", -4400, -4401, "flow_high"),
        ("psv", "ventilator", "flow_ml_s", 4000, 4001, "flow_high"),
        ("asl5000", "lung_simulator", "flow_ml_s", -4000, -4001, "flow_high"),
        ("cpap", "co2_analyser", "co2_mmhg", 100, 100.1, "co2_high"),
        ("cpap", "co2_analyser", "co2_mmhg", -9, -9.1, "reading_invalid"),
        ("cpap", "cpap", "flow_ml_s", 12000, 12001, "reading_invalid"),
        ("cpap", "cpap", "flow_ml_s", -12000, -12001, "reading_invalid"),
        ("cpap", "co2_dosing", "co2_ml_min", -100, -101, "reading_invalid"),
        ("cpap", "co2_dosing", "co2_ml_min", 10000, 10001, "reading_invalid"),
        ("lung", "flow_generator", "position_ml", -500, -501, "reading_invalid"),
        ("lung", "flow_generator", "position_ml", 11000, 11001, "reading_invalid"),
        ("lung", "flow_generator", "paw_cmh2o", 0, 201, "reading_invalid"),
        ("lung", "flow_generator", "paw_cmh2o", 0, -151, "reading_invalid"),
        ("cpap", "co2_analyser", "co2_mmhg", 0, 161, "reading_invalid"),
    ],
)
def test_a_reading_stops_the_rig_only_beyond_its_limit(rig, role, channel, allowed, beyond, alarm):
    assert Bench(rig).run(**{role: {channel: allowed}}) is None
    hazard = Bench(rig).run(**{role: {channel: beyond}})
    assert named(hazard) == (alarm, role)
    assert ("limits.min_" in str(hazard)) == (alarm == "pressure_low")


def test_a_ventilators_own_pressure_is_not_held_to_the_limits():
    assert Bench("psv").run(ventilator={"paw_cmh2o": 500}) is None


def test_a_missing_reading_is_named_with_the_drivers_reason():
    assert "no value for paw_cmh2o. Check its sensor" in str(
        Bench().run(flow_generator={"paw_cmh2o": math.nan})
    )
    for key, value, alarm, words in [
        ("lost", "It was unplugged.", "device_lost", "It was unplugged."),
        ("standby", True, "reading_stale", "went to standby"),
        ("latest", {}, "reading_stale", "no reading for 120 ms. Check its cable"),
    ]:
        bench = Bench("psv")
        vars(bench.devices["ventilator"]).update({key: value, "age_s": 0.12})
        assert named(hazard := bench.run()) == (alarm, "ventilator")
        assert words in str(hazard)


def test_a_drivers_own_reason_replaces_the_usual_remedy():
    bench = Bench()
    bench.devices["flow_generator"].driver.trouble = "Zero it."
    hazard = bench.run(flow_generator={"paw_cmh2o": 300})
    assert str(hazard).endswith("an impossible 300 for paw_cmh2o. Zero it.")
    bench.devices["flow_generator"].latest = {}
    assert str(bench.run()).endswith("ms. Zero it.")


def test_a_rig_that_drives_nothing_is_not_stopped():
    sensor = Reader("ventilator")
    sensor.latest = {"flow_ml_s": 9000.0, "paw_cmh2o": 100.0}
    sources, panel = Sources(sensor, sensor, None, sensor, ()), AlarmPanel(print)
    assert Supervisor({}, sources, Limits(), panel, 100.0).check_readings(1, 0.01) is None


def moving(flow_ml_s, /, **more):
    """A piston that does as it is told."""
    position = {"position_ml": noisy(500)}
    return {"setpoint": flow_ml_s, "flow_ml_s": flow_ml_s, "paw_cmh2o": noisy(0)} | position | more


def dosed(dose_ml_min, flow_ml_s):
    dosing = {"setpoint": dose_ml_min, "co2_ml_min": dose_ml_min}
    return {"co2_dosing": dosing, "flow_generator": moving(flow_ml_s)}


def blown(setpoint, paw_cmh2o, flow_ml_s=0):
    return {"cpap": {"setpoint": setpoint, "paw_cmh2o": paw_cmh2o, "flow_ml_s": flow_ml_s}}


def sent(paw_cmh2o, /, **ventilator):
    output = {"setpoint": paw_cmh2o, "paw_cmh2o": paw_cmh2o}
    return {"paw_output": output, "ventilator": ventilator}


PISTON, FROZEN, LAGS = "flow_generator", "reading_frozen", "not_following"


@pytest.mark.parametrize(
    ("rig", "readings", "size", "alarm", "after_s"),
    [
        ("lung", lambda x: {PISTON: moving(x, paw_cmh2o=0)}, 100, (FROZEN, PISTON), 0.2),
        ("lung", lambda x: {"ventilator": {"paw_cmh2o": x}}, 2, (FROZEN, PISTON), 0.2),
        ("lung", lambda x: {PISTON: moving(x, position_ml=500)}, 0.3, (FROZEN, PISTON), 28.8),
        ("lung", lambda x: {PISTON: moving(x, flow_ml_s=0)}, 100, (LAGS, PISTON), 0.3),
        ("lung", lambda x: {PISTON: moving(0, flow_ml_s=x)}, 100, (LAGS, PISTON), 0.16),
        ("lung", lambda x: {PISTON: moving(0, flow_ml_s=-x)}, 100, (LAGS, PISTON), 0.16),
        ("cpap", lambda x: blown(x, 0), 2, (LAGS, "cpap"), 6),
        ("cpap", lambda x: blown(10, 0, 3000 - x), 1500, (LAGS, "cpap"), 6),
        ("cpap", lambda x: blown(0, x, 2000), 2, (LAGS, "cpap"), 5),
        ("cpap", lambda x: {"co2_dosing": {"setpoint": x}}, 120, (LAGS, "co2_dosing"), 4),
        ("cpap", lambda x: dosed(600, x), 80, (FROZEN, "co2_analyser"), 11.2),
        ("psv", lambda x: sent(x, flow_ml_s=10), 1.5, (FROZEN, "ventilator"), 1.5),
        ("psv", lambda x: {"paw_output": {"setpoint": x}}, 2, (LAGS, "paw_output"), 1),
    ],
)
def test_a_slow_fault_is_found_in_its_time_and_only_above_its_size(
    rig, readings, size, alarm, after_s
):
    for share, expected in ((0.95, None), (1.05, alarm)):
        bench = Bench(rig)
        assert bench.run(0.02, **readings(0)) is None
        assert named(bench.run(1.05 * after_s + 0.1, **readings(share * size))) == expected
    assert bench.now_s - 0.02 == pytest.approx(after_s, abs=0.025)


def test_a_frozen_reading_is_found_when_the_piston_empties_or_had_no_setpoint():
    bench = Bench()
    assert bench.run(0.05, flow_generator={"setpoint": math.nan}) is None
    assert named(bench.run(0.4, flow_generator=moving(-90, position_ml=500))) == (FROZEN, PISTON)
    assert named(Bench("cpap").run(12, **dosed(600, -90))) == (FROZEN, "co2_analyser")


def test_the_detectors_judge_changes_from_wherever_a_signal_starts():
    frozen = Frozen(0.2, 2.0)
    assert not any(frozen.check(time_s, 7.0, 10.0) for time_s in range(3))
    lagging = NotFollowing(2.0, 0.5, 3)
    assert not any(lagging.check(time_s, 5.0, -1.0) for time_s in range(2))
    assert not lagging.check(2, math.nan, 4.0)
    lagging = NotFollowing(2.0, 0.5, 2)
    readings = [(5.0, 5.0), (math.nan, 4.0), (math.nan, 4.0), (5.0, -4.0)]
    assert [lagging.check(n, *each) for n, each in enumerate(readings)] == [False] * 3 + [True]
    lagging = NotFollowing(2.0, 0.5, 2)
    assert [lagging.check(time_s, 9.0, -9.0) for time_s in (0, 0.4, 0.6)] == [False, False, True]
    slow = Oscillation(3.0)
    assert any(slow.check(n / 1000, each) for n, each in enumerate([0, 2.5, 3.2, 0.7] * 8))


def test_only_the_piston_and_the_paw_output_can_oscillate():
    assert Bench("cpap").command("co2_dosing", [600, 0] * 10) == 0


def test_a_flow_that_is_exactly_zero_is_a_shut_valve_and_not_frozen():
    assert Bench("psv").run(3, **sent(lambda time_s: 5 * time_s)) is None


def test_a_blowers_own_leak_counts_towards_an_open_circuit():
    bench = Bench("cpap")
    bench.devices["cpap"].actuator.leak_ml_s = 800
    assert bench.run(7, **blown(10, 0, 800)) is None


@pytest.mark.parametrize(("apart", "after_s"), [(False, 0.26), (True, 0.8)])
def test_a_ventilator_must_show_the_pressure_that_it_is_sent(apart, after_s):
    assert Bench("psv").run(1, **sent(2.1)) is None
    assert Bench("psv", True, apart).run(1, **sent(1.9)) is None
    bench = Bench("psv", True, apart)
    assert "shows 0.0 cmH2O while it is sent 2.1" in str(bench.run(1, **sent(2.1)))
    assert bench.now_s == pytest.approx(after_s, abs=0.015)


def test_a_ventilator_whose_readings_repeat_or_lack_a_pressure_is_not_blamed_on_the_output():
    assert Bench("psv", True).run(1, **sent(3, flow_ml_s=10)) is None
    assert named(Bench("psv", True).run(1, **sent(3, flow_ml_s=noisy(10)))) == (LAGS, "paw_output")
    assert Bench("psv", True).run(1, **sent(3, paw_cmh2o=math.nan)) is None


@pytest.mark.parametrize(
    ("rig", "role", "low", "high", "alarm"),
    [
        ("lung", "flow_generator", -4000, 4000, "flow_limited"),
        ("cpap", "co2_dosing", 0, 600, "co2_limited"),
        ("cpap", "cpap", -30, 80, "pressure_limited"),
        ("psv", "paw_output", -30, 80, "pressure_limited"),
    ],
)
def test_a_clamp_is_one_alarm_until_five_quiet_seconds_or_a_stop(rig, role, low, high, alarm):
    bench = Bench(rig)
    assert (bench.command(role, [low, high]), bench.events) == (high, [])
    assert (bench.command(role, [low - 1]), bench.command(role, [high + 1])) == (low, high)
    bench.command(role, [0], 4.9)
    assert bench.events == [("alarm", alarm)]
    bench.command(role, [0, high + 1], 0.2)
    bench.supervisor.release()
    assert bench.events == [("alarm", alarm), ("alarm_cleared", alarm)] * 2
    assert named(bench.command(role, [math.inf])) == ("internal_error", role)


@pytest.mark.parametrize(
    ("position_ml", "flow_ml_s", "age_s", "remedy"),
    [
        (2919, 1000, 0, None),
        (2921, 1000, 0, "Lower the pressure"),
        (2900, 1000, 0.03, "Lower the pressure"),
        (2999, 0.5, 0, "Lower the pressure"),
        (81, -1000, 0, None),
        (79, -1000, 0, "Raise home_ml"),
        *((position_ml, 0, 0, None) for position_ml in (1, 2999)),
        (1, 0.5, 0, None),
        (2999, -0.5, 0, None),
    ],
)
def test_the_piston_may_move_away_from_an_end_but_not_into_it(
    position_ml, flow_ml_s, age_s, remedy
):
    bench = Bench()
    bench.devices[PISTON].latest["position_ml"], bench.devices[PISTON].age_s = position_ml, age_s
    outcome = bench.command(PISTON, [flow_ml_s])
    if remedy:
        assert named(outcome) == ("end_of_stroke", PISTON)
        assert remedy in str(outcome)
    else:
        assert outcome == flow_ml_s


@pytest.mark.parametrize(
    ("rig", "role", "swing"), [("lung", PISTON, 400), ("psv", "paw_output", 3)]
)
def test_ten_large_reversals_in_a_second_and_a_half_are_an_oscillation(rig, role, swing):
    def swung(size, count, dt_s):
        return Bench(rig).command(role, [size * (n % 2 == 0) for n in range(count + 1)], dt_s)

    for outcome in (swung(swing, 30, 0.1), swung(1.05 * swing, 9, 0.1), swung(2 * swing, 30, 0.17)):
        assert not isinstance(outcome, Hazard)
    assert named(swung(1.05 * swing, 10, 0.16)) == ("oscillation", role)
    assert "about 25 Hz. Ticks and replies were on time" in str(swung(2 * swing, 10, 0.02))


@pytest.mark.parametrize(
    ("reply_s", "tick_s", "quiet_s", "words"),
    [
        (0.03, 0.01, 0, "replies take 30 ms, against 10 when"),
        (0.01, 0.02, 0, "left 20 ms between ticks"),
        (0.01, 0.018, 0, "cause is unknown"),
        (0.01, 0.02, 1.5, "cause is unknown"),
    ],
)
def test_an_oscillation_is_blamed_only_on_what_was_measured(reply_s, tick_s, quiet_s, words):
    bench = Bench()
    bench.devices[PISTON].replies_take_s = reply_s
    bench.run(tick_s, tick_s)
    bench.run(quiet_s)
    assert words in str(bench.command(PISTON, [500, 0] * 6))


def test_only_what_a_recorded_device_reports_leaves_the_panel_unacknowledged():
    panel = AlarmPanel(lambda kind, **detail: None)
    for name in RULES:
        panel.clear(name)
        panel.sound(name, "")
        panel.clear(name)
    gone = RULES.keys() - {each["name"] for each in panel.shown()}
    assert gone == {"monitor_lost", "ventilator_alarm", "ventilator_standby"}
    assert str(Hazard("flow_high", "Too fast.")) == "Too fast."


def test_the_panel_keeps_a_latching_alarm_until_it_is_over_and_acknowledged():
    events = []
    panel = AlarmPanel(lambda kind, **detail: events.append(kind))

    def shown():
        return [(each["name"], each["active"], each["acknowledged"]) for each in panel.shown()]

    panel.acknowledge()
    for name in ("ventilator_standby", "monitor_lost", "flow_limited", "flow_high", "flow_high"):
        panel.sound(name, name)
    assert [each[0] for each in shown()] == [
        "flow_high", "monitor_lost", "flow_limited", "ventilator_standby"
    ]  # fmt: skip
    for name in ("monitor_lost", "ventilator_standby", "flow_limited", "flow_limited"):
        panel.clear(name)
    assert shown() == [("flow_high", True, False), ("flow_limited", False, False)]
    panel.acknowledge()
    assert shown() == [("flow_high", True, True)]
    assert events == ["alarm"] * 4 + ["alarm_cleared"] * 3 + ["alarms_acknowledged"]
    panel.sound("flow_high", "Other words.")
    panel.sound("flow_limited", "flow_limited")
    assert shown() == [("flow_high", True, False), ("flow_limited", True, False)]
    panel.clear_stops()
    assert (shown(), panel.limits_met) == ([("flow_limited", True, False)], ["flow_limited"])
