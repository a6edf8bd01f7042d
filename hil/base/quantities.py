"""The one table of quantities: what a key is called, and the unit that people read it in.

    >>> describe("peak_flow_ml_s").heading
    'Peak flow (L/min)'

A key ends with the unit that files and code hold it in. Reports and screens show a ventilator's
units, so they multiply by `scale`. A key that is not listed here is spelt out from its own words.
"""

import re
from typing import NamedTuple

L_MIN_PER_ML_S = 0.06


class Quantity(NamedTuple):
    """How one key is shown."""

    label: str
    unit: str = ""
    """As it is written after a number, such as `/min`."""
    scale: float = 1.0
    """What a stored value is multiplied by to be in `unit`."""
    abbreviation: str = ""

    @property
    def short(self) -> str:
        """The label for a narrow column or a small tile, such as `PIP`."""
        return self.abbreviation or self.label

    @property
    def unit_alone(self) -> str:
        """The unit as it is written with no number before it, such as `1/min`."""
        return f"1{self.unit}" if self.unit.startswith("/") else self.unit

    @property
    def heading(self) -> str:
        """The title of a column or an axis, such as `Peak pressure (cmH2O)`."""
        return f"{self.label} ({self.unit_alone})" if self.unit else self.label

    @property
    def short_heading(self) -> str:
        """The same for a narrow column, such as `PIP (cmH2O)`."""
        return self._replace(label=self.short).heading

    @property
    def in_sentence(self) -> str:
        """The label without its first capital, unless that belongs to an abbreviation."""
        first = re.split("[ -]", self.label)[0]
        keeps_capital = first in _CASED or not first[1:].islower()
        return self.label if keeps_capital else self.label[0].lower() + self.label[1:]

    @property
    def as_stored(self) -> "Quantity":
        """In the unit that files hold it in, for comparison with a paper or a patient file."""
        if self.scale == 1.0:
            return self
        return self._replace(unit=_STORED_UNITS.get((self.unit, self.scale), ""), scale=1.0)

    def text(self, stored: float, form: str = ".4g") -> str:
        """A stored value with its unit, such as `60 L/min`."""
        return f"{stored * self.scale:z{form}} {self.unit}".rstrip()


# The longest ending that fits is taken.
_UNITS = {
    "_cmh2o_s2_l2": "cmH2O/(L/s)²",
    "_cmh2o_s_l": "cmH2O/(L/s)",
    "_cmh2o_s2_l": "cmH2O/(L/s²)",
    "_mmhg_s2_l2": "mmHg/(L/s)²",
    "_ml_s_cmh2o": "(mL/s)/cmH2O",
    "_s_cmh2o": "s/cmH2O",
    "_per_cmh2o": "/cmH2O",
    "_ml_mmhg": "mL/mmHg",
    "_per_mmhg": "/mmHg",
    "_per_s": "/s",
    "_per_h": "/h",
    "_mmol_l_h": "mmol/L/h",
    "_mmol_l": "mmol/L",
    "_mmhg_s_l": "mmHg/(L/s)",
    "_ml_cmh2o": "mL/cmH2O",
    "_cmh2o_l": "cmH2O/L",
    "_cmh2o_s": "cmH2O·s",
    "_cmh2o": "cmH2O",
    "_per_min": "/min",
    "_ml_s2": "L/min per s",
    "_ml_s": "L/min",
    "_ml_min": "mL/min",
    "_l_min": "L/min",
    "_l_s": "L/s",
    "_percent": "%",
    "_mmhg_min": "mmHg/min",
    "_g_dl": "g/dL",
    "_mmhg": "mmHg",
    "_bar": "bar",
    "_j_l": "J/L",
    "_j_min": "J/min",
    "_ml": "mL",
    "_uv": "µV",
    "_hz": "Hz",
    "_ms": "ms",
    "_j": "J",
    "_s": "s",
}
_SCALES = {"_ml_s": L_MIN_PER_ML_S, "_ml_s2": L_MIN_PER_ML_S}
_STORED_UNITS = {("L/min", L_MIN_PER_ML_S): "mL/s", ("L/min per s", L_MIN_PER_ML_S): "mL/s²"}

# By whole key. In a user's log, an ending such as "_c" or "_l" could mean anything.
_KEYS = {
    "temperature_c": Quantity("Temperature", "°C"),
    "gas_temperature_c": Quantity("Gas temperature", "°C"),
    "tissue_l": Quantity("Tissue", "L"),
    "ml_per_turn": Quantity("Volume of a turn", "mL"),
    "battery_min": Quantity("Battery", "min"),
    "cycle_fraction": Quantity("Cycling threshold", "% of peak flow", 100.0),
    "trigger_cmh2o": Quantity("Pressure trigger", "cmH2O"),
    "inspiratory_cmh2o": Quantity("Inspiratory pressure", "cmH2O", abbreviation="Pinsp"),
    "tube_cmh2o": Quantity("Tube pressure", "cmH2O"),
    "starting_cmh2o": Quantity("Starting pressure", "cmH2O", abbreviation="Start"),
    "effort_cmh2o": Quantity("Peak effort", "cmH2O"),
    "peak_cmh2o": Quantity("Peak effort", "cmH2O"),
    "inspired_l_min": Quantity("Ventilation", "L/min"),
    "peak_ppl_cmh2o": Quantity("Peak |Ppl|", "cmH2O"),
    "rise_s": Quantity("Rise time", "s"),
    "settled_s": Quantity("Time to settle", "s"),
    "gas_ml_cmh2o": Quantity("Circuit compliance", "mL/cmH2O"),
    "reply_s": Quantity("Reply time", "s"),
    "events_per_h": Quantity("Events left", "/h"),
}
# By key less its unit: a label, and after a bar any abbreviation.
_NAMES = {
    # Breaths
    "onset": "Start",
    "ti": "Inspiratory time|Ti",
    "te": "Expiratory time|Te",
    "ventilator_ti": "Ventilator's inspiratory time",
    "ie_ratio": "I:E ratio|I:E",
    "mean_rate": "Mean rate|Rate",
    "vt": "Tidal volume|VT",
    "vte": "Expired volume|VTe",
    "vti": "Inspired volume|VTi",
    "minute_volume": "Minute volume|MV",
    "eelv": "End-expiratory volume|EELV",
    "pip": "Peak pressure|PIP",
    "mean_paw": "Mean Paw|Mean",
    "auto_peep": "Auto-PEEP",
    "auto_trigger": "Auto-trigger",
    "leak_at_10_cmh2o": "Leak at 10 cmH2O",
    "qslope": "Slope of flow|Qslope",
    "vslope": "Slope of volume|Vslope",
    "secretion_index": "Secretion index|Secretions",
    # Mechanics and effort
    "r": "Resistance|R",
    "c": "Compliance|C",
    "r_airways": "Resistance of the airways",
    "c_total": "Total compliance",
    "c_dyn": "Dynamic lung compliance",
    "tau": "Time constant|τ",
    "gain": "Gain|K",
    "lag": "Lag|tau",
    "gain_over_lag": "Gain over lag",
    "k1": "Rohrer K1",
    "k2": "Rohrer K2",
    "margin": "Margin of R and C",
    "chest_wall": "Chest wall elastance",
    "pes_rest": "Resting Pes",
    "pmus_peak": "Peak Pmus",
    "pmus_r": "Resistance with effort",
    "pmus_c": "Compliance with effort",
    "pmus_rest": "Resting pressure with effort",
    "pmus_margin": "Margin of peak Pmus",
    # Gases
    "o2": "Oxygen",
    "etco2": "End-tidal CO2|etCO2",
    "inspired_co2": "Inspired CO2|Insp.",
    "hb": "Haemoglobin",
    # Models against recordings
    "paw_model": "Model Paw",
    "flow_model": "Model flow",
    "co2_model": "Model CO2",
    "fit_r2": "R² of the fit",
    "r2": "R²",
    "peak": "Recorded peak",
    "peak_error": "Recorded less modelled peak",
    # A ventilator's settings and screen
    "above_peep": "Pressure above PEEP",
    "trigger_flow": "Flow trigger",
    "marked": "Marked by the ventilator",
    "phase": "Phase (0 out; 1 in; 2 pause)",
    # Checks
    "pressure_high": "High pressure",
    "volume_low": "Low volume",
    "volume_high": "High volume",
    "rate_high": "High rate",
    "peep_high": "High PEEP",
    "peep_low": "Low PEEP",
    "vt_error": "Volume against set",
    "pressure_error": "Pressure against set",
    "vte_error": "Volume against shown",
    "r_error": "Resistance error|R error",
    "c_error": "Compliance error|C error",
    "plateau_c_error": "Plateau compliance error|Plateau C error",
    "pressure_drop": "Pressure drop|Drop",
    "ptp_trigger": "PTP trigger",
    "ptp300": "PTP 300",
    "ptp500": "PTP 500",
    "asynchrony_index": "Asynchrony index|Asynchrony",
    "highest_pressure": "Highest pressure|Highest",
    "response_time": "Response time|Response",
    "settling_time": "Settling time|Settling",
    "time_in_range": "Time in range|In range",
}
_CASED = (
    *("Paw", "Pmus", "Pes", "Ppl", "Edi", "PEEP", "CPAP", "NIV", "Vt", "MVe", "MVi", "FRC", "TLC"),
    *("CO2", "etCO2", "PaCO2", "O2", "PaO2", "SaO2", "SpO2", "FiO2", "pH", "RMSE", "IAE", "Rohrer"),
)
_WORDS = {"r": "resistance", "c": "compliance", "vte": "expired volume", "ti": "inspiratory time"}
_WORDS |= {word.lower(): word for word in _CASED}
_PREFIXES = {"set": "{} set", "displayed": "{} shown", "shown": "{} shown"}


def describe(key: str) -> Quantity:
    """The label and unit of a column, measure or setting. Any key has an answer."""
    if key in _KEYS:
        return _KEYS[key]
    prefix, _, rest = key.partition("_")
    if prefix in _PREFIXES and rest and f"_{rest}" not in _UNITS:
        plain, form = describe(rest), _PREFIXES[prefix].format
        return plain._replace(label=form(plain.label), abbreviation=form(plain.short))
    ending = max((each for each in _UNITS if key.endswith(each)), key=len, default="")
    stem = key.removesuffix(ending)
    label, _, abbreviation = _NAMES.get(stem, "").partition("|")
    label = label or " ".join(_WORDS.get(each, each) for each in stem.split("_"))
    label = re.sub(r"^[a-z]+\b", lambda first: first[0].capitalize(), label)
    return Quantity(label, _UNITS.get(ending, ""), _SCALES.get(ending, 1.0), abbreviation)


def register(key: str, label: str, unit: str = "", scale: float = 1.0) -> None:
    """Name a measure of your own, for every report and screen in this process."""
    _KEYS[key] = Quantity(label, unit, scale)
