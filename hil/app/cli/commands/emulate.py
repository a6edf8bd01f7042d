"""`hil emulate`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.output import (
    JsonFlag,
    PatientOption,
    RigArgument,
    SeedOption,
    SetOption,
    print_json,
)
from hil.base.errors import InputError

NOTE = "Written by hil emulate. Every device is SIMULATED, and lasts only while that is running."


def emulate(
    rig: RigArgument,
    write: Annotated[Path, typer.Option("--write", help="The rig file to write for these ports.")],
    tcp: Annotated[
        bool, typer.Option("--tcp", help="Serve on TCP, as Windows always does.")
    ] = False,
    host: Annotated[str, typer.Option("--host", help="Where --tcp listens.")] = "127.0.0.1",
    patient: PatientOption = None,
    assignments: SetOption = None,
    duration: Annotated[float | None, typer.Option("--duration", min=0, help="Seconds.")] = None,
    gui: Annotated[
        bool, typer.Option("--gui", help="Open a front panel, with the ventilator's dials.")
    ] = False,
    seed: SeedOption = 0,
    as_json: JsonFlag = False,
) -> None:
    """Serve a rig's simulated devices to another program.

    To turn a dial, type it and press Enter: peep_cmh2o=10, or disconnected=true.
    """
    from hil.app.console.front_panel import front_panel, listen_to_typing
    from hil.base.settings import parse_assignments
    from hil.loop.clock import tuned_for_real_time
    from hil.loop.conducting import on_signals
    from hil.rigs.rig import load_rig
    from hil.simulation.bench.serving import BenchServer

    loaded = load_rig(rig, patient, parse_assignments(assignments or []))
    if write.is_file() and write.stat().st_size and NOTE.encode() not in write.read_bytes()[:200]:
        raise InputError(f"{write} exists, and hil emulate did not write it. Give another name.")
    with (
        BenchServer(loaded, seed, tcp, host) as server,
        front_panel(server) if gui else nullcontext(),
        on_signals(server.stop),
        tuned_for_real_time(loaded.settings.realtime_priority),
    ):
        server.rig().save(write, note=NOTE)
        if as_json:
            print_json({"file": str(write), "ports": server.ports, "simulated": True})
        else:
            for role, port in server.ports.items():
                print(f"SIMULATED {role} on {port}")
            print(f"In another terminal: hil run {write}")
            print("Type a setting such as peep_cmh2o=10, or press Enter to read the screen.")
            print("Ctrl-C stops.")
        sys.stdout.flush()
        listen_to_typing(server, lambda text: print(text, file=sys.stderr, flush=True))
        server.serve(duration)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(emulate)
