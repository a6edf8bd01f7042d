"""What each alarm means and what to do about it, in an operator's words."""

from typing import NamedTuple


class Advice(NamedTuple):
    """An alarm's own message gives the measured cause. This holds for every such alarm."""

    meaning: str
    remedy: str


ADVICE = {
    "emergency_stop": Advice(
        "Someone pressed the emergency stop.", "Make the bench safe, and then arm again."
    ),
    "device_lost": Advice(
        "An actuator, or a sensor that controls one, is disconnected.",
        "Check its power and cable. It reconnects by itself, and you must then arm again.",
    ),
    "device_fault": Advice(
        "A device stopped itself, or would not start.",
        "Follow the message, which is the device's own reason. Check its switches and supply.",
    ),
    "reading_stale": Advice(
        "A sensor that controls an actuator has stopped sending.",
        "Check the cable, and that the ventilator is not in standby. Then test the devices.",
    ),
    "reading_frozen": Advice(
        "A reading stays exactly the same while it should move.",
        "Check the sensor's wiring, and look for a kinked or loose pressure tube.",
    ),
    "reading_invalid": Advice(
        "A sensor gave no value, or an impossible one.",
        "Check the sensor's wiring, and its scale and unit in the rig.",
    ),
    "reading_corrupt": Advice(
        "Data that controls an actuator is arriving damaged.",
        "Check the baud rate and the ground wire, and keep the cable away from the motor's.",
    ),
    "pressure_high": Advice(
        "The airway pressure passed the rig's upper limit.",
        "Look for a blocked or capped circuit. Lower the ventilator's pressure or volume.",
    ),
    "pressure_low": Advice(
        "The airway pressure passed the rig's lower limit.",
        "Look for a blocked or capped circuit. Start the ventilator, or lower the effort.",
    ),
    "flow_high": Advice(
        "The flow passed the rig's limit.",
        "Slow the ventilator's rise, or raise the patient's resistance.",
    ),
    "co2_high": Advice(
        "The CO2 reading passed the rig's limit.",
        "Air the room. Check that the mask's vent is open and the blower runs, or lower the dose.",
    ),
    "end_of_stroke": Advice(
        "The piston was about to reach an end of its travel.",
        "If it was full, lower the pressure, volume or compliance. If empty, raise its home.",
    ),
    "not_following": Advice(
        "A piston, blower, valve or output is not doing what it is told.",
        "Check its power or gas supply, and look for a jam or an open circuit.",
    ),
    "oscillation": Advice(
        "The flow or pressure swings faster than any breathing.",
        "Test the devices, and calibrate again. Raise the resistance, or add tubing volume.",
    ),
    "host_stalled": Advice(
        "This computer paused for longer than the devices' watchdogs allow.",
        "Close other programs, and turn power saving off.",
    ),
    "recording_failed": Advice(
        "The recording can no longer be written.",
        "Free some space or choose a local disk, and then start a new run.",
    ),
    "controller_fault": Advice(
        "Your controller raised an error, ended, hung or gave a value out of range.",
        "Correct the controller. The message says which of these it did.",
    ),
    "internal_error": Advice(
        "This program, a script or a patient model made an error.",
        "Keep the run's folder, and send it with a report of the fault.",
    ),
    "flow_limited": Advice(
        "The patient asked for more flow than the rig allows, and got less.",
        "Do not rely on those breaths. Raise the resistance, or slow the ventilator's rise.",
    ),
    "pressure_limited": Advice(
        "A pressure command was held to the rig's limit.",
        "Do not rely on those breaths. Lower the flow or volume, or choose a softer lung.",
    ),
    "co2_limited": Advice(
        "The patient made more CO2 than the rig may dose.",
        "Lower its CO2 production, or raise the highest dose if the room's ventilation allows.",
    ),
    "monitor_lost": Advice(
        "A device that is only recorded is disconnected. The run goes on, with a gap.",
        "Check its power and cable. It reconnects by itself.",
    ),
    "ventilator_alarm": Advice(
        "The ventilator reports an alarm of its own.", "Look at the ventilator's screen."
    ),
    "ventilator_standby": Advice(
        "The ventilator is in standby, and sends no curves.", "Start it when you are ready."
    ),
}
