"""The names of what a ventilator senses, and of what it shows its user."""

SENSORS = {
    "paw": "paw_cmh2o",
    "inspiratory_flow": "inspiratory_flow_ml_s",
    "expiratory_flow": "expiratory_flow_ml_s",
    "airway_flow": "airway_flow_ml_s",
    "oxygen": "fio2_percent",
    "inspiratory_pressure": "inspiratory_cmh2o",
    "expiratory_pressure": "expiratory_cmh2o",
}
"""Each sensor that can be given a fault, and its reading."""
SUPPLY_READINGS = ("oxygen_supply_bar", "mains", "battery_min")

ALARM, SHOWN = "alarm_", "shown_"
PANEL = (
    "alarm_pressure_high", "alarm_apnoea", "alarm_disconnection", "alarm_other",
    "shown_vte_ml", "shown_pip_cmh2o", "shown_peep_cmh2o", "shown_rate_per_min", "shown_vti_ml",
    "shown_ti_s", "shown_mean_cmh2o", "shown_plateau_cmh2o", "shown_o2_percent",
    "alarm_obstruction", "alarm_volume_low", "alarm_volume_high", "alarm_rate_high",
    "alarm_peep_high", "alarm_peep_low", "alarm_oxygen", "alarm_gas_supply", "alarm_power",
    "alarm_sensor", "priority", "audible",
)  # fmt: skip
"""A ventilator's alarms and screen, in the order of a controller's registers."""
SIMULATED_PANEL = (*PANEL, "alarm_volume_restricted", "shown_total_peep_cmh2o")
"""The simulated ventilator has more."""
