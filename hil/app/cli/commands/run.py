"""`hil run` and `hil demo`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.app.cli.output import (
    ControllerOption,
    JsonFlag,
    PatientOption,
    SeedOption,
    SetOption,
    print_json,
)
from hil.base.errors import BenchFault, InputError

if TYPE_CHECKING:
    from hil.checks.scenarios import Scenario
    from hil.loop.conducting import RunPlan

FAST_DURATION_S = 60.0
"""With no deadline to hold it back, an endless run would only fill the disk."""
UNATTENDED_DEMO_S = 20.0
"""With no window and no terminal, nobody is there to end the demo."""

Duration = Annotated[
    float | None, typer.Option("--duration", help="End after this many seconds, and not at Ctrl-C.")
]
Out = Annotated[Path | None, typer.Option("--out", help="Where to record, instead of under runs.")]


def run(
    rig: Annotated[
        str | None,
        typer.Argument(metavar="RIG", help="A rig file, or a built-in rig such as lung."),
    ] = None,
    rig_option: Annotated[
        str | None, typer.Option("--rig", metavar="RIG", help="The same as the argument RIG.")
    ] = None,
    patient: PatientOption = None,
    assignments: SetOption = None,
    controller: ControllerOption = None,
    duration: Duration = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Run faster than real time. Only for a simulated rig.")
    ] = False,
    gui: Annotated[bool, typer.Option("--gui", help="Open the console.")] = False,
    seed: SeedOption = 0,
    out: Out = None,
    capture: Annotated[
        bool, typer.Option("--capture", help="Keep each device's raw bytes.")
    ] = False,
    scenario: Annotated[
        Path | None, typer.Option("--scenario", help="A timeline to play, and to judge.")
    ] = None,
    junit: Annotated[
        Path | None, typer.Option("--junit", help="Write the scenario's verdict as JUnit XML.")
    ] = None,
    mqtt: Annotated[
        str | None,
        typer.Option("--mqtt", metavar="URL", help="Publish to mqtt[s]://HOST[:PORT][/TOPIC]."),
    ] = None,
    mqtt_commands: Annotated[
        bool, typer.Option("--mqtt-commands", help="Accept MQTT commands. None can arm the rig.")
    ] = False,
    mqtt_ca: Annotated[
        Path | None, typer.Option("--mqtt-ca", help="The certificate of the broker's authority.")
    ] = None,
    mqtt_cert: Annotated[
        Path | None, typer.Option("--mqtt-cert", help="This client's certificate.")
    ] = None,
    mqtt_key: Annotated[Path | None, typer.Option("--mqtt-key", help="Its private key.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Connect to a rig, start its patient and record the run."""
    from hil.app.cli.runner import carry_out, report
    from hil.base.settings import parse_assignments
    from hil.loop.conducting import Companion, RunPlan
    from hil.rigs.rig import load_rig

    if (rig is None) == (rig_option is None):
        raise InputError("Name one rig, as in `hil run lung` or `hil run --rig direct`.")
    rig = rig or rig_option or ""
    if junit and not scenario:
        raise InputError("--junit needs a --scenario, whose verdict it holds.")
    if mqtt is None and (mqtt_commands or mqtt_ca or mqtt_cert or mqtt_key):
        raise InputError("The --mqtt-… options need --mqtt URL as well.")
    changes, story = parse_assignments(assignments or []), None
    if scenario:
        from hil.checks.scenarios import load_scenario

        story = load_scenario(scenario)
        loaded = story.load_rig(rig, patient, changes)
        duration = story.duration_s if duration is None else duration
    else:
        loaded = load_rig(rig, patient, changes)
    fast = fast or (loaded.kind.is_direct and not gui)
    if fast and duration is None:
        duration = FAST_DURATION_S
    companions: tuple[Companion, ...] = ()
    if mqtt is not None:
        from hil.loop.telemetry.broker import parse_broker
        from hil.loop.telemetry.link import mqtt_link

        broker = parse_broker(mqtt, mqtt_ca, mqtt_cert, mqtt_key)
        companions = (mqtt_link(broker, mqtt_commands),)
        print(f"MQTT topic: {broker.topic_for(loaded.settings.name)}/#", file=sys.stderr)
    plan = RunPlan(
        loaded, fast, seed, duration, out, capture, companions=companions, controller=controller
    )
    if story:
        _play(story, plan, gui, junit, as_json)
    else:
        report(carry_out(plan, gui, as_json), as_json)


def _play(story: "Scenario", plan: "RunPlan", gui: bool, junit: Path | None, as_json: bool) -> None:
    """The scenario's verdict gives the exit status, as a fault may be just what it expects."""
    from dataclasses import replace

    from hil.app.cli.runner import carry_out, report
    from hil.checks.scenarios import Player
    from hil.checks.verdicts.junit import write_junit
    from hil.checks.verdicts.terminal import print_result

    player = Player(story, plan.rig)
    plan = replace(plan, script=player.script, companions=(player.companion, *plan.companions))
    summary = carry_out(plan, gui, as_json)
    result = player.result()
    if as_json:
        verdict = result.to_json()
        print_json(
            summary
            | {key: verdict[key] for key in ("passed", "cases", "stopped", "report")}
            | {"fault": summary["fault"] or result.fault}
            | {"warnings": list(dict.fromkeys([*summary["warnings"], *result.warnings]))}
        )
    else:
        report(summary | {"fault": None}, as_json)
        print()
        print_result(
            replace(result, warnings=[w for w in result.warnings if w not in summary["warnings"]])
        )
    if junit:
        write_junit(result, junit)
    if result.fault:
        raise BenchFault(result.fault)
    raise typer.Exit(result.exit_status)


def demo(
    headless: Annotated[bool, typer.Option("--headless", help="Stay in the terminal.")] = False,
    duration: Duration = None,
    out: Out = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a simulated patient breathing against a simulated ventilator."""
    from hil.app.cli.runner import carry_out, has_display, report
    from hil.loop.conducting import RunPlan
    from hil.rigs.rig import load_rig

    gui = not headless and has_display()
    if duration is None and not gui and not sys.stderr.isatty():
        duration = UNATTENDED_DEMO_S
    plan = RunPlan(load_rig("psv"), duration_s=duration, out=out)
    report(carry_out(plan, gui, as_json), as_json)


def register(app: typer.Typer) -> None:
    """Add the commands."""
    app.command()(demo)
    app.command()(run)
