"""The settings and lungs that a hunt may use, and which of them a ventilator could serve."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

from hil.base.settings import Table
from hil.checks.cases.instructions import NO_TRIGGER_CMH2O
from hil.checks.measures.conditions import SPONTANEOUS_MODES

Settings: TypeAlias = dict[str, Any]
"""The dials, the lung and the effort at one moment, each by its own name."""

HIGHEST_CMH2O = 68.0
"""It leaves room under the 80 cmH2O at which the `lung` rig stops."""
TIME_CONSTANTS = 3.0
"""A lung must have this many to empty in."""
LUNG = ("c_ml_cmh2o", "r_cmh2o_s_l")
ALARMS_OFF = {
    "alarm_min_vte_ml": 0.0, "alarm_max_vte_ml": 5000.0, "alarm_max_rate_per_min": 200.0,
    "alarm_min_peep_cmh2o": 0.0, "alarm_max_peep_cmh2o": 60.0,
}  # fmt: skip
_NOT_DIALS = (*LUNG, "effort_cmh2o", "effort_rate_per_min", "uptime_s")


@dataclass(frozen=True)
class Space:
    """One size's part of a hunt's profile."""

    profile: Table
    size: str

    def ends(self, name: str) -> tuple[float, float]:
        """The least and the most of a dial that is claimed, or of what the bench allows."""
        low, high = (self.profile["bench"][self.size] | self.profile["claims"][self.size])[name]
        return float(low), float(high)

    def claims(self, kind: str, name: str) -> bool:
        return name in self.profile["claims"][kind]

    def plain(self, mode: str) -> Settings:
        """The typical settings, towards which a failing case is shrunk."""
        typical = self.profile["typical"][self.size]
        effort = typical["effort"]
        return {
            "mode": mode,
            **typical["dials"],
            "pause_s": 0.0,
            "trigger_cmh2o": NO_TRIGGER_CMH2O,
            **ALARMS_OFF,
            **typical["lung"],
            "effort_cmh2o": effort["peak_cmh2o"] * (mode in SPONTANEOUS_MODES),
            "effort_rate_per_min": effort["rate_per_min"],
            "uptime_s": 0.0,
        }

    def allows(self, s: Settings, flow_share: float = 1.0) -> bool:
        """Whether a sound ventilator could deliver these settings to this lung."""
        (least_ml_s, most_ml_s), (least_ml, most_ml) = map(
            self.ends, ("flow_ml_s", "lung_volume_ml")
        )
        most_ml_s *= flow_share
        c, r, mode = s["c_ml_cmh2o"], s["r_cmh2o_s_l"] / 1000, s["mode"]
        inspiration_s = s["ti_s"] + s["pause_s"] * (mode == "vc")
        emptying_s = max(TIME_CONSTANTS * r * c, 0.2)
        driving_cmh2o = s["vt_ml"] / c if mode == "vc" else s["above_peep_cmh2o"]
        needs = [
            s["ti_s"] + s["pause_s"] + emptying_s <= 60 / s["rate_per_min"],
            peak_cmh2o(s) <= HIGHEST_CMH2O,
            s["peep_cmh2o"] + 4 <= s["max_pressure_cmh2o"] <= HIGHEST_CMH2O + 7,
            c * (s["peep_cmh2o"] + driving_cmh2o + s["effort_cmh2o"]) <= most_ml,
            breath_ml(s) >= least_ml and driving_cmh2o >= 3,
            (driving_cmh2o + s["effort_cmh2o"]) / r <= 2 * most_ml_s,
        ]
        if mode == "vc":
            needs.append(least_ml_s <= s["vt_ml"] / s["ti_s"] <= most_ml_s)
            # The tubing fills first, and needs time to pass that gas on through the airway.
            needs.append(s["ti_s"] >= 2.5 * r * self.profile["bench"][self.size]["tubing_ml_cmh2o"])
        else:
            needs.append(s["rise_s"] <= 0.7 * s["ti_s"])
            filling_ml_s = driving_cmh2o * c / (r * c + s["rise_s"] / 2)
            needs.append(filling_ml_s + s["effort_cmh2o"] / r / 2 <= most_ml_s)
        if s["effort_cmh2o"]:
            cycle_s = 60 / s["effort_rate_per_min"]
            longest_s = s["max_ti_s"] if mode in SPONTANEOUS_MODES else inspiration_s
            # The effort must be well able to reach the trigger.
            impedance = math.hypot(r, 2 / math.pi * 0.12 * min(cycle_s, 4.0) / c)
            by_flow = impedance * s["trigger_flow_ml_s"]
            needs.append(s["effort_cmh2o"] >= 2.1 * ((by_flow or s["trigger_cmh2o"]) + 0.5))
            needs.append(longest_s + max(emptying_s, 0.3 * cycle_s) <= cycle_s)
        if mode in SPONTANEOUS_MODES:
            needs.append(breath_ml(s | {"mode": "pc"}) >= least_ml)  # A backup breath.
            # Efforts cannot be noticed between backup breaths that come far faster than they do.
            needs.append(s["rate_per_min"] <= 1.5 * s["effort_rate_per_min"])
            needs.append(s["apnoea_s"] >= 1.5 * cycle_s + 1 and s["rise_s"] <= 0.4 * s["max_ti_s"])
        return all(needs)


def peak_cmh2o(s: Settings) -> float:
    if s["mode"] != "vc":
        return float(s["peep_cmh2o"] + s["above_peep_cmh2o"])
    per_ml = 1 / s["c_ml_cmh2o"] + s["r_cmh2o_s_l"] / 1000 / s["ti_s"]
    return float(s["peep_cmh2o"] + s["vt_ml"] * per_ml)


def breath_ml(s: Settings) -> float:
    """About how large each breath is."""
    if s["mode"] == "vc":
        return float(s["vt_ml"])
    driving = s["effort_cmh2o"] if s["mode"] == "cpap" else s["above_peep_cmh2o"]
    tau_s = s["r_cmh2o_s_l"] * s["c_ml_cmh2o"] / 1000
    return float(-s["c_ml_cmh2o"] * driving * math.expm1(-s["ti_s"] / tau_s))


def period_s(s: Settings) -> float:
    spontaneous = s["mode"] in SPONTANEOUS_MODES
    return float(60 / s["effort_rate_per_min" if spontaneous else "rate_per_min"])


def rig_keys(s: Settings) -> Table:
    """The same settings as dotted keys of a rig."""
    cycle_s = 60 / s["effort_rate_per_min"]
    shares = {"rise_s": 0.12, "inspiration_s": 0.21, "release_s": 0.07}
    effort = {name: round(share * min(cycle_s, 4.0), 2) for name, share in shares.items()}
    effort |= {"kind": "cosine-ramp", "peak_cmh2o": s["effort_cmh2o"]}  # type: ignore[dict-item]
    return {
        **{f"patient.{name}": s[name] for name in LUNG},
        **{f"patient.effort.{name}": value for name, value in effort.items()},
        "patient.effort.rate_per_min": s["effort_rate_per_min"],
        **{f"bench.ventilator.{name}": v for name, v in s.items() if name not in _NOT_DIALS},
        "bench.controller.uptime_s": s["uptime_s"],
    }
