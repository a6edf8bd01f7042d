"""The table from each alarm to what to do."""

from hil.loop.safety.advice import ADVICE
from hil.loop.safety.alarms import RULES
from manual.markdown import page, table


def alarms_page() -> str:
    """Those that stop the rig, and then those that do not."""
    stopping = [name for name, rule in RULES.items() if rule.severity == "high"]
    others = [name for name in RULES if name not in stopping]
    headings = ("Alarm", "What happened", "What to do")
    return page(
        "When an alarm sounds",
        "Read the alarm's own message first, as it gives what was measured. The names below are "
        "those in recordings, scenarios and MQTT messages.",
        "## Alarms that stop the rig",
        "Their severity is high. Every actuator is put in its "
        "[safe state](../explanation/hazards.md), and the alarm stays until you arm again.",
        table(headings, [(f"`{name}`", *ADVICE[name]) for name in stopping]),
        "## Alarms that let it run on",
        "One that latches stays on show after its cause has gone, until you acknowledge it.",
        table(
            (*headings, "Severity", "Latches"),
            [
                (f"`{n}`", *ADVICE[n], RULES[n].severity, "yes" if RULES[n].latching else "no")
                for n in others
            ],
        ),
    )
