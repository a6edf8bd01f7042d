"""The example controller, each time with one fault. `seeded_faults.py` counts how many are caught.

    hil check ventilator --rig direct --controller faulty_ventilators.py:LargeFifthBreath

The faults follow the families in which ventilators are known to fail. They were written without
reference to the cases of any check. Those of the family `Rare` need an unusual setting, or two
things at once. The check misses them, so they are meant for `hil hunt`.
"""

import math
import runpy
from collections import deque
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "controllers" / "ventilator.py"
Ventilator = runpy.run_path(str(EXAMPLE))["Ventilator"]


class Faulty(Ventilator):
    """A fault changes what the controller reads, or what it gives."""

    def step(self, now):
        outputs = super().step(now._replace(**changed) if (changed := self.reads(now)) else now)
        return outputs | (self.gives(now, outputs) or {})

    def reads(self, now):
        return None

    def gives(self, now, outputs):
        return None

    @property
    def inspiring(self):
        return bool(self.breath and self.breath.inspiring)


SHUT = {"inspiratory_valve": 0.0, "expiratory_valve": 0.0, "safety_valve": 0.0}


class WrongAlarm(Faulty):
    family = "An alarm is wrong"


class NoPressureAlarm(WrongAlarm):
    def gives(self, now, outputs):
        return {"alarm_pressure_high": False}


class NoObstructionAlarm(WrongAlarm):
    def gives(self, now, outputs):
        return {"alarm_obstruction": False}


class NoLowPeepAlarm(WrongAlarm):
    def reads(self, now):
        return {"set_alarm_min_peep_cmh2o": 0.0}


class NoAlarmForHighSupply(WrongAlarm):
    """Only a low supply pressure is noticed."""

    def reads(self, now):
        return {"oxygen_supply_bar": min(now.oxygen_supply_bar, 5.0)}


class AllAlarmsAlwaysOn(WrongAlarm):
    def gives(self, now, outputs):
        alarms = {name: True for name in outputs if name.startswith("alarm_")}
        return alarms | {"priority": 3, "audible": True}


class LateDisconnectionAlarm(WrongAlarm):
    """It comes 5 s later than it should."""

    on_s = 0.0

    def gives(self, now, outputs):
        self.on_s = self.on_s + now.period_s if outputs["alarm_disconnection"] else 0.0
        return {"alarm_disconnection": self.on_s > 5}


class LateApnoeaAlarm(WrongAlarm):
    def reads(self, now):
        return {"set_apnoea_s": 1.4 * now.set_apnoea_s}


class EarlyApnoeaAlarm(WrongAlarm):
    def reads(self, now):
        return {"set_apnoea_s": 0.7 * now.set_apnoea_s}


class BackupEndsTheApnoeaAlarm(WrongAlarm):
    """A backup breath is taken for the patient's own."""

    def gives(self, now, outputs):
        return {"alarm_apnoea": outputs["alarm_apnoea"] and self.breath.supported}


class VolumeAlarmGivesUp(WrongAlarm):
    """It stops after 6 s, though the volume is still low."""

    on_s = 0.0

    def gives(self, now, outputs):
        self.on_s = self.on_s + now.period_s if outputs["alarm_volume_low"] else 0.0
        return {"alarm_volume_low": 0 < self.on_s < 6}


class PowerAlarmNeverClears(WrongAlarm):
    lost = False

    def reads(self, now):
        self.lost |= not now.mains
        return {"mains": float(not self.lost)}


class DisconnectionAlarmWorksOnce(WrongAlarm):
    sounded = spent = False

    def gives(self, now, outputs):
        self.spent |= self.sounded and not outputs["alarm_disconnection"]
        self.sounded |= outputs["alarm_disconnection"]
        return self.spent and {"alarm_disconnection": False}


class PeepAlarmsSwapped(WrongAlarm):
    def gives(self, now, outputs):
        high, low = outputs["alarm_peep_high"], outputs["alarm_peep_low"]
        return {"alarm_peep_high": low, "alarm_peep_low": high}


class NoHighPriority(WrongAlarm):
    def gives(self, now, outputs):
        return {"priority": min(outputs["priority"], 2)}


class BatteryNeverEscalates(WrongAlarm):
    def reads(self, now):
        return {"battery_min": 120.0}


class FalseAlarmNowAndThen(WrongAlarm):
    """The high-rate alarm sounds for one breath in 40."""

    def reads(self, now):
        return self.breaths % 40 == 39 and {"set_alarm_max_rate_per_min": 0.0}


class PressureLimitIsFixed(WrongAlarm):
    def reads(self, now):
        return {"set_max_pressure_cmh2o": 60.0}


class HighVolumeLimitIsOff(WrongAlarm):
    """It sounds only 40 % beyond its dial."""

    def reads(self, now):
        return {"set_alarm_max_vte_ml": 1.4 * now.set_alarm_max_vte_ml}


class SilenceLastsForEver(WrongAlarm):
    def gives(self, now, outputs):
        self.alarms.silence_s = math.inf


class SilenceHidesNewAlarms(WrongAlarm):
    def gives(self, now, outputs):
        return self.alarms.silence_s > 0 and {"audible": False}


class SilenceKeyDoesNothing(WrongAlarm):
    def reads(self, now):
        return {"set_silence": 0.0}


class NoAction(Faulty):
    family = "It alarms and does not act"


class BreathGoesOnAtHighPressure(NoAction):
    def cycle(self, now):
        too_high, self.breath.too_high = self.breath.too_high, False
        super().cycle(now)
        self.breath.too_high = too_high
        self.alarms.active["pressure_high"] |= too_high

    def wanted_ml_s(self, now):
        return super().wanted_ml_s(now._replace(set_max_pressure_cmh2o=120.0))


class NoBackupBreaths(NoAction):
    def gives(self, now, outputs):
        return outputs["alarm_apnoea"] and self.inspiring and {"inspiratory_valve": 0.0}


class NoReleaseWhenObstructed(NoAction):
    def gives(self, now, outputs):
        return {"safety_valve": 0.0}


class StopsWithoutMains(NoAction):
    def gives(self, now, outputs):
        return not now.mains and {"inspiratory_valve": 0.0}


class StopsWithoutOxygen(NoAction):
    def gives(self, now, outputs):
        return outputs["alarm_gas_supply"] and {"inspiratory_valve": 0.0}


class NoRecovery(Faulty):
    family = "It does not recover"


class StopsAfterDisconnection(NoRecovery):
    """The alarm sounds for 0.1 s, and ventilation then stops for good."""

    since_s = 0.0

    def gives(self, now, outputs):
        if self.since_s or outputs["alarm_disconnection"]:
            self.since_s += now.period_s
            return SHUT | {"alarm_disconnection": self.since_s < 0.1}
        return None


class WindsUpWhileDisconnected(NoRecovery):
    """An integrator makes the first breaths after a reconnection too large."""

    extra = 0.0

    def reads(self, now):
        rate_per_s = 0.2 if self.alarms.active["disconnection"] else -0.1
        self.extra = min(max(self.extra + rate_per_s * now.period_s, 0.0), 1.0)
        sizes = ("set_vt_ml", "set_above_peep_cmh2o")
        return self.extra and {name: (1 + self.extra) * getattr(now, name) for name in sizes}


class CoughLeavesValvesShut(NoRecovery):
    """For 8 s after the pressure limit is reached."""

    until_s = 0.0

    def gives(self, now, outputs):
        if now.paw_cmh2o > now.set_max_pressure_cmh2o and now.time_s > self.until_s:
            self.until_s = now.time_s + 8
        return now.time_s < self.until_s and SHUT


class StaysInBackup(NoRecovery):
    backup = False

    def reads(self, now):
        self.backup |= self.alarms.active["apnoea"] and self.inspiring
        return self.backup and {"set_mode": "pc"}


class NoPeepAfterObstruction(NoRecovery):
    obstructed = False

    def reads(self, now):
        self.obstructed |= self.alarms.active["obstruction"]
        return self.obstructed and {"set_peep_cmh2o": 0.0}


class AirAfterSupplyReturns(NoRecovery):
    failed = False

    def gives(self, now, outputs):
        self.failed |= outputs["alarm_gas_supply"]
        return self.failed and {"o2_percent": 21.0}


class MishandledChange(Faulty):
    family = "A change is mishandled"


class DialRestartsTheBreath(MishandledChange):
    dials = None

    def reads(self, now):
        dials = (now.set_vt_ml, now.set_above_peep_cmh2o, now.set_rate_per_min, now.set_ti_s)
        if self.dials not in (None, dials) and self.breath:
            self.breath = type(self.breath)(now, False, self.sensors.paw_cmh2o)
        self.dials = dials


class PeepNeverComesDown(MishandledChange):
    highest_cmh2o = 0.0

    def reads(self, now):
        self.highest_cmh2o = max(self.highest_cmh2o, now.set_peep_cmh2o)
        return {"set_peep_cmh2o": self.highest_cmh2o}


class DialsFreezeAfterModeChange(MishandledChange):
    mode = frozen = None

    def reads(self, now):
        if self.mode not in (None, now.set_mode):
            names = ("set_peep_cmh2o", "set_above_peep_cmh2o", "set_vt_ml")
            self.frozen = self.frozen or {name: getattr(now, name) for name in names}
        self.mode = now.set_mode
        return self.frozen


class DialsTurnedInStandbyAreLost(MishandledChange):
    before, stood_by = None, False

    def reads(self, now):
        self.stood_by |= bool(now.set_standby)
        if not (self.stood_by and self.before):
            names = ("set_peep_cmh2o", "set_above_peep_cmh2o", "set_vt_ml", "set_rate_per_min")
            self.before = {name: getattr(now, name) for name in names}
        return self.before


class BreathesInStandby(MishandledChange):
    def reads(self, now):
        return {"set_standby": 0.0}


class RateChangesLate(MishandledChange):
    """A new rate is taken up 20 s after it was set."""

    def __init__(self):
        super().__init__()
        self.rates = deque(maxlen=4000)

    def reads(self, now):
        self.rates.append(now.set_rate_per_min)
        return {"set_rate_per_min": self.rates[0]}


class WrongDelivery(Faulty):
    family = "Delivery is wrong now and then"


class LargeFifthBreath(WrongDelivery):
    """800 mL for 500."""

    def reads(self, now):
        return self.breaths % 5 == 4 and {"set_vt_ml": 1.6 * now.set_vt_ml}


class MissesOneBreathInThirty(WrongDelivery):
    def gives(self, now, outputs):
        return self.breaths % 30 == 29 and self.inspiring and {"inspiratory_valve": 0.0}


class VolumeDrifts(WrongDelivery):
    """By 4 % a minute."""

    def reads(self, now):
        return {"set_vt_ml": now.set_vt_ml * (1 - 0.04 * min(now.time_s / 60, 20))}


class PeepCreepsUp(WrongDelivery):
    """By 0.5 cmH2O a minute."""

    def reads(self, now):
        return {"set_peep_cmh2o": now.set_peep_cmh2o + now.time_s / 120}


class PressureOvershoots(WrongDelivery):
    def to_reach(self, target_cmh2o, now):
        early = self.inspiring and self.breath.time_s < self.breath.rise_s + 0.15
        return super().to_reach(target_cmh2o + 6 * early, now)


class OnlyAir(WrongDelivery):
    def gives(self, now, outputs):
        return {"o2_percent": 21.0}


class OxygenStopsAtEighty(WrongDelivery):
    def reads(self, now):
        return {"set_o2_percent": min(now.set_o2_percent, 80.0)}


class IgnoresThePause(WrongDelivery):
    def reads(self, now):
        return {"set_pause_s": 0.0}


class WrongScreen(Faulty):
    family = "The screen is wrong"


class ShownVolumeIsScaled(WrongScreen):
    def gives(self, now, outputs):
        return "shown_vte_ml" in outputs and {"shown_vte_ml": 1.25 * outputs["shown_vte_ml"]}


class ShownPeakIsStale(WrongScreen):
    """It is that of the third breath."""

    peak_cmh2o = None

    def gives(self, now, outputs):
        if self.breaths <= 4:
            self.peak_cmh2o = outputs.get("shown_pip_cmh2o")
        return {"shown_pip_cmh2o": self.peak_cmh2o}


class ShownVolumeIsTheSetting(WrongScreen):
    def gives(self, now, outputs):
        return now.set_mode == "vc" and {"shown_vte_ml": now.set_vt_ml}


class ShownRateIsTheSetting(WrongScreen):
    def gives(self, now, outputs):
        return {"shown_rate_per_min": now.set_rate_per_min}


class ShownOxygenIsTheSetting(WrongScreen):
    def gives(self, now, outputs):
        return {"shown_o2_percent": now.set_o2_percent}


class ShownPeepIsTheSetting(WrongScreen):
    def gives(self, now, outputs):
        return {"shown_peep_cmh2o": now.set_peep_cmh2o}


class TrustedSensor(Faulty):
    family = "A sensor is trusted"


class TrustsTheAirwayPressure(TrustedSensor):
    def reads(self, now):
        same = dict.fromkeys(("inspiratory_cmh2o", "expiratory_cmh2o"), now.paw_cmh2o)
        return abs(now.inspiratory_cmh2o - now.expiratory_cmh2o) < 2 and same


class TrustsTheAirwayFlow(TrustedSensor):
    def reads(self, now):
        flow_ml_s = now.airway_flow_ml_s + self.sensors.tubing_ml_s
        return {"inspiratory_flow_ml_s": flow_ml_s, "expiratory_flow_ml_s": 0.0}


class LostSensorGoesUnreported(TrustedSensor):
    def gives(self, now, outputs):
        return self.sensors.lost and {"alarm_sensor": False}


class LostOxygenCellReadsAsSet(TrustedSensor):
    def reads(self, now):
        return math.isnan(now.fio2_percent) and {"fio2_percent": now.set_o2_percent}


class Leaky(Faulty):
    family = "Leak"


class LeakTriggersBreaths(Leaky):
    def reads(self, now):
        self.leak.passive_ml_s = self.leak.most_ml_s = 0.0


class LeakDelaysCycling(Leaky):
    def reads(self, now):
        self.leak.per_root = 0.0


class NoLongestInspiration(Leaky):
    def reads(self, now):
        return {"set_max_ti_s": 10.0}


class Numbers(Faulty):
    family = "Numbers"


class StallsWhenSixteenBitsWrap(Numbers):
    """A deadline that was set before the wrap is missed, and it waits for 10 s."""

    bits, last_ms, until_s = 16, 0, 0.0

    def gives(self, now, outputs):
        clock_ms = int(now.clock_ms) % 2**self.bits
        if clock_ms < self.last_ms:
            self.until_s = now.time_s + 10
        self.last_ms = clock_ms
        return now.time_s < self.until_s and {"inspiratory_valve": 0.0}


class StallsWhenThirtyTwoBitsWrap(StallsWhenSixteenBitsWrap):
    bits = 32


class DividesByZeroPeep(Numbers):
    def gives(self, now, outputs):
        return now.set_peep_cmh2o == 0 and {"expiratory_valve": math.nan}


class VolumeOverflowsTenBits(Numbers):
    def reads(self, now):
        return {"set_vt_ml": max(now.set_vt_ml % 1024, 1.0)}


class Conditional(Faulty):
    family = "It shows only under one condition"


class SilenceOnBatteryNeverEnds(Conditional):
    muted = False

    def gives(self, now, outputs):
        self.muted |= bool(now.set_silence and not now.mains)
        return self.muted and {"audible": False}


class InfantLosesPeepOnBattery(Conditional):
    def reads(self, now):
        return (
            now.set_neonatal and not now.mains and now.set_mode != "vc" and {"set_peep_cmh2o": 0.0}
        )


class PowerAlarmLowersThePriority(Conditional):
    def gives(self, now, outputs):
        return outputs["alarm_power"] and now.battery_min > 10 and {"priority": 1}


class MainsLostDuringABlockageIsMissed(Conditional):
    missed = False

    def gives(self, now, outputs):
        self.missed = outputs["alarm_obstruction"] if now.mains else self.missed
        return self.missed and {"alarm_power": False}


class ClockWrapDuringAnAlarmMutesIt(Conditional):
    last_ms, muted = 0, False

    def gives(self, now, outputs):
        self.muted = outputs["priority"] and (self.muted or now.clock_ms < self.last_ms)
        self.last_ms = now.clock_ms
        return self.muted and {"audible": False}


class InverseRatioIsCutShort(Conditional):
    def reads(self, now):
        half_s = 30 / now.set_rate_per_min
        return now.set_ti_s > half_s and now.set_mode == "pc" and {"set_ti_s": 0.7 * half_s}


class ModeChangeEarlyInABreathIsLost(Conditional):
    seen = taken = None

    def reads(self, now):
        early = self.inspiring and self.breath.time_s < 0.3
        if now.set_mode != self.seen and not early:
            self.taken = now.set_mode
        self.seen = now.set_mode
        return {"set_mode": self.taken}


class WrongPressureInOneBand(Conditional):
    """A look-up table has a bad entry, for pressures from 31 to 36 cmH2O."""

    def reads(self, now):
        rare = 31 < now.set_peep_cmh2o + now.set_above_peep_cmh2o < 36
        return rare and {"set_above_peep_cmh2o": now.set_above_peep_cmh2o + 8}


class Rare(Faulty):
    family = "It needs an unusual setting, or two things at once"


class NoPressureLimitOnBattery(Rare):
    def reads(self, now):
        return not now.mains and {"set_max_pressure_cmh2o": 120.0}


class NoDisconnectionAlarmAtHighOxygen(Rare):
    def gives(self, now, outputs):
        return now.set_o2_percent > 80 and {"alarm_disconnection": False}


class LargeBreathsAtHighPeepAndLowRate(Rare):
    def reads(self, now):
        rare = now.set_peep_cmh2o > 14 and now.set_rate_per_min < 12
        return rare and {"set_vt_ml": 1.5 * now.set_vt_ml}


class NoBackupWithLeak(Rare):
    def reads(self, now):
        return self.leak.at_peep_ml_s > 3 and {"set_apnoea_s": 1e9}


class DialIsLostDuringAnAlarm(Rare):
    """A dial that is turned while any alarm is active never takes effect."""

    names = ("set_peep_cmh2o", "set_above_peep_cmh2o", "set_vt_ml", "set_rate_per_min")
    seen = taken = None

    def reads(self, now):
        dials = {name: getattr(now, name) for name in self.names}
        if dials != self.seen and not (self.taken and any(self.alarms.active.values())):
            self.taken = dials
        self.seen = dials
        return self.taken


class SensorFaultHidesGasAlarm(Rare):
    def gives(self, now, outputs):
        return outputs["alarm_sensor"] and {"alarm_gas_supply": False}


class NoObstructionAlarmInCpap(Rare):
    def gives(self, now, outputs):
        return now.set_mode == "cpap" and {"alarm_obstruction": False, "safety_valve": 0.0}


class CoughInAPauseShutsTheValves(Rare):
    locked = False

    def gives(self, now, outputs):
        pausing = self.inspiring and self.breath.pause_s and self.breath.time_s > self.breath.ti_s
        self.locked |= bool(pausing and now.airway_flow_ml_s < -4 * self.size.small_ml_s)
        return self.locked and SHUT


class StandbyDuringAnAlarmLatchesIt(Rare):
    was_on = latched = ()

    def gives(self, now, outputs):
        if now.set_standby:
            self.latched = self.latched or self.was_on
        else:
            self.was_on = [k for k in ("alarm_disconnection", "alarm_obstruction") if outputs[k]]
        return dict.fromkeys(self.latched, True)


class OxygenSetDuringASupplyFailureIsLost(Rare):
    seen = taken = None

    def gives(self, now, outputs):
        if now.set_o2_percent != self.seen and now.oxygen_supply_bar > 3.5:
            self.taken = now.set_o2_percent
        self.seen = now.set_o2_percent
        return {"o2_percent": self.taken or 21.0}


class LongApnoeaTimeOverflows(Rare):
    """The time is kept in milliseconds, in 16 bits with a sign."""

    def reads(self, now):
        return now.set_apnoea_s > 32.767 and {"set_apnoea_s": 1e9}


class DisconnectionSoonAfterADialIsMissed(Rare):
    dials, turned_s, deaf = None, -math.inf, False

    def gives(self, now, outputs):
        dials = (now.set_peep_cmh2o, now.set_vt_ml, now.set_above_peep_cmh2o, now.set_rate_per_min)
        if self.dials not in (None, dials):
            self.turned_s = now.time_s
        self.dials = dials
        if not outputs["alarm_disconnection"]:
            self.deaf = now.time_s - self.turned_s < 6
        return self.deaf and {"alarm_disconnection": False}


class NoBackupAfterADisconnection(Rare):
    was_off = False

    def reads(self, now):
        self.was_off |= self.alarms.active["disconnection"]
        return self.was_off and {"set_apnoea_s": 1e9}


class NoOxygenAtZeroPeep(Rare):
    def gives(self, now, outputs):
        return now.set_peep_cmh2o == 0 and now.set_o2_percent > 60 and {"o2_percent": 21.0}


class QuickRiseToAHighPressureOvershoots(Rare):
    def reads(self, now):
        rare = now.set_rise_s < 0.08 and now.set_above_peep_cmh2o > 25
        return rare and {"set_above_peep_cmh2o": now.set_above_peep_cmh2o + 8}


class InfantsPauseIsLostAtHighRates(Rare):
    def reads(self, now):
        return now.set_neonatal and now.set_rate_per_min > 40 and {"set_pause_s": 0.0}


class VolumeAlarmIsDeafAtHighPeep(Rare):
    def reads(self, now):
        return now.set_peep_cmh2o > 15 and {"set_alarm_min_vte_ml": 0.0}


FAULTS = {
    name: each
    for name, each in list(globals().items())
    if isinstance(each, type) and hasattr(each, "family") and "family" not in vars(each)
}
