"""The simulated ventilator's alarms and screen, which it writes to `vent.panel`."""

import math

from hil_models.compiling import inner
from hil_models.equipment.mode import EXPIRATION, STEADY
from hil_models.equipment.voting import sensor_has_failed, small_ml_s
from hil_models.kernel import Record
from hil_models.records import layout

WATCH = layout(
    "open_s", "seen_open", "is_open", "was_open", "blocked_s", "was_blocked", "blocked_before",
    "o2_percent", "least_percent", "most_percent", "silenced", "silence_s",
)  # fmt: skip
DISCONNECTED_S, BLOCKED_S, SILENCE_S = 1.8, 0.15, 110.0
SUPPLY_BAR = (3.7, 5.2)
OXYGEN_POINTS = 3.0
_OXYGEN_SETTLING_S = 17.0
"""After a change, the oxygen may lie in a band that closes on the setting with this lag."""
_OPEN_CMH2O = 0.0133
"""For each `small_ml_s` of flow, which is 1 cmH2O/(L/s) for an adult. No patient has so little."""


@inner
def watch_circuit(vent: Record, dt_s: float) -> None:
    """Look for an open circuit and a blocked limb. A blockage opens the safety valve."""
    watch, vote, small = vent.watch, vent.vote, small_ml_s(vent)
    sent_ml_s = max(vote.flow_ml_s, vent.flow_ml_s, 0.0)
    open_cmh2o = min(1.0, 0.1 + 0.2 * vent.base_cmh2o) + _OPEN_CMH2O * sent_ml_s / small
    gas_returns = min(-vent.flow_ml_s, vent.sensed.expiratory_flow_ml_s) > small
    if gas_returns or not -2.0 < vote.paw_cmh2o < open_cmh2o:
        watch.open_s = watch.seen_open = 0.0
    elif vent.base_cmh2o >= 3.0 or vent.flow_ml_s > small / 2 or watch.seen_open:
        watch.open_s += dt_s
        # With no PEEP nothing flows between breaths, so remember a breath with no pressure.
        if watch.open_s > 0.1 and vent.phase != EXPIRATION and vent.control != STEADY:
            watch.seen_open = 1.0
    vent.disconnection_alarm = watch.open_s > DISCONNECTED_S
    # With little PEEP a patient who breathes in looks the same, so it takes longer to tell.
    watch.is_open = watch.open_s > (0.3 if vent.base_cmh2o >= 3.0 else DISCONNECTED_S)
    if watch.is_open:  # A new PEEP cannot wait for a breath, since none may begin.
        watch.was_open, vent.base_cmh2o, vent.leak.most_ml_s = 1.0, vent.peep_cmh2o, 0.0

    # Gas gathers in the inspiratory limb, or does not pass an open valve.
    passed_ml_s = vote.flow_ml_s + vote.tubing_ml_s
    if vent.flow_ml_s > 0.0 and vent.sensed.inspiratory_flow_ml_s > passed_ml_s:
        passed_ml_s = vent.sensed.inspiratory_flow_ml_s  # It may leak from the limb.
    has_power = vent.sensed.mains or vent.sensed.battery_min > 0.0
    should_pass = has_power and (vent.flow_ml_s > 0.0 or vote.paw_cmh2o > 1.0)
    if vote.inspiratory_cmh2o > vote.paw_cmh2o + 8.0 and vote.limbs_gap_ml_s > small:
        watch.blocked_s += 8.0 * dt_s  # The limb's pressure is rising fast.
    elif should_pass and abs(vent.flow_ml_s) > 5 * small and passed_ml_s / vent.flow_ml_s < 0.15:
        watch.blocked_s += dt_s
    else:
        watch.blocked_s = 0.0
    if watch.blocked_s > BLOCKED_S / (3.0 if watch.blocked_before else 1.0):
        watch.was_blocked = vent.safety_valve = vent.obstruction_alarm = 1.0


@inner
def review_inspiration(vent: Record) -> None:
    """With the tube blocked the pressure rises, but the tubing takes all the gas."""
    rise_cmh2o = abs(vent.vote.paw_cmh2o - vent.start_cmh2o)
    moved_ml = vent.leak.delivered_ml - vent.leak.least_ml
    if rise_cmh2o > 2.0 and moved_ml < 0.1 * vent.circuit_ml_cmh2o * rise_cmh2o:
        vent.watch.was_blocked = vent.obstruction_alarm = 1.0


@inner
def review_breath(vent: Record, panel: Record) -> None:
    """Show the breath that has ended, and hold it against the alarm limits."""
    panel.shown_vte_ml, panel.shown_vti_ml = vent.last_vte_ml, vent.last_vti_ml
    panel.shown_pip_cmh2o, panel.shown_peep_cmh2o = vent.last_pip_cmh2o, vent.last_peep_cmh2o
    panel.shown_rate_per_min, panel.shown_ti_s = vent.last_rate_per_min, vent.last_ti_s
    panel.shown_mean_cmh2o, panel.shown_plateau_cmh2o = (
        vent.last_mean_cmh2o,
        vent.last_plateau_cmh2o,
    )
    panel.shown_total_peep_cmh2o = vent.last_total_peep_cmh2o
    panel.alarm_volume_low = max(vent.last_vte_ml, 0.0) < vent.alarm_min_vte_ml
    panel.alarm_volume_high = vent.last_vte_ml > vent.alarm_max_vte_ml
    panel.alarm_rate_high = vent.last_rate_per_min > vent.alarm_max_rate_per_min
    panel.alarm_peep_low = max(vent.last_peep_cmh2o, 0.0) < vent.alarm_min_peep_cmh2o
    panel.alarm_peep_high = vent.last_peep_cmh2o > vent.alarm_max_peep_cmh2o
    if not vent.has_gas:  # There is no circuit to watch.
        vent.disconnection_alarm = vent.last_vte_ml < 0.1 * vent.last_vti_ml


@inner
def clear_breath_alarms(vent: Record, panel: Record) -> None:
    """For standby, and the time before the first breath."""
    panel.alarm_volume_low = panel.alarm_volume_high = panel.alarm_rate_high = 0.0
    panel.alarm_peep_low = panel.alarm_peep_high = 0.0
    vent.pressure_alarm = vent.disconnection_alarm = vent.obstruction_alarm = 0.0
    vent.watch.open_s = vent.watch.seen_open = vent.watch.is_open = vent.safety_valve = 0.0
    vent.watch.was_blocked = vent.watch.blocked_before = 0.0


@inner
def _watch_oxygen(vent: Record, watch: Record, panel: Record, dt_s: float) -> bool:
    """Gives whether the oxygen sensor has failed."""
    read, wanted, closing = vent.sensed.fio2_percent, vent.o2_percent, dt_s / _OXYGEN_SETTLING_S
    if watch.most_percent == 0.0:
        watch.o2_percent = watch.least_percent = watch.most_percent = wanted
    watch.least_percent = min(
        wanted, watch.least_percent + closing * (wanted - watch.least_percent)
    )
    watch.most_percent = max(wanted, watch.most_percent + closing * (wanted - watch.most_percent))
    if math.isnan(read):
        panel.alarm_oxygen, panel.shown_o2_percent = 0.0, math.nan
        return True
    watch.o2_percent += (read - watch.o2_percent) * dt_s / 0.5
    error = max(watch.least_percent - watch.o2_percent, watch.o2_percent - watch.most_percent)
    panel.alarm_oxygen = error > OXYGEN_POINTS
    panel.shown_o2_percent = round(watch.o2_percent)
    return not 18.0 < watch.o2_percent < 103.0


@inner
def update_panel(vent: Record, panel: Record, dt_s: float) -> None:
    """The alarms that need no whole breath, then the priority and the sound."""
    watch, sensed = vent.watch, vent.sensed
    panel.alarm_pressure_high, panel.alarm_obstruction = vent.pressure_alarm, vent.obstruction_alarm
    panel.alarm_disconnection = vent.disconnection_alarm
    panel.alarm_apnoea = vent.quiet_s >= vent.apnoea_s
    panel.alarm_volume_restricted = vent.volume_alarm
    panel.alarm_gas_supply = not SUPPLY_BAR[0] <= sensed.oxygen_supply_bar <= SUPPLY_BAR[1]
    panel.alarm_power = not sensed.mains
    panel.alarm_sensor = _watch_oxygen(vent, watch, panel, dt_s) or sensor_has_failed(vent.vote)

    power_priority = 3.0 if sensed.battery_min <= 5 else 2.0 if sensed.battery_min <= 10 else 1.0
    priorities = (
        3 * panel.alarm_pressure_high, 3 * panel.alarm_obstruction, 3 * panel.alarm_disconnection,
        3 * panel.alarm_apnoea, 2 * panel.alarm_volume_low, 2 * panel.alarm_volume_high,
        2 * panel.alarm_volume_restricted, 2 * panel.alarm_rate_high, 2 * panel.alarm_peep_high,
        2 * panel.alarm_peep_low, 2 * panel.alarm_oxygen, 2 * panel.alarm_gas_supply,
        2 * panel.alarm_sensor, power_priority * panel.alarm_power,
    )  # fmt: skip
    sounding, panel.priority = 0, max(priorities)
    for priority in priorities:  # One bit for each kind.
        sounding = 2 * sounding + (priority > 0.0)
    watch.silence_s -= dt_s
    if vent.silence:
        watch.silenced, watch.silence_s = sounding, SILENCE_S
    has_new_alarm = sounding & ~int(watch.silenced)
    watch.silenced = sounding if watch.silence_s > 0.0 and not has_new_alarm else 0
    panel.audible = sounding != watch.silenced
