"""The reference of commands, from their own help."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from hil.app.cli.main import app
from manual.examples import example_blocks
from manual.markdown import page, table


def commands_page() -> str:
    """Every command, with every argument and option."""
    found = list(_commands(typer.main.get_command(app), "hil"))
    index = [
        (f"[`{name}`](#{name.replace(' ', '-')})", _help(command).split("\n\n")[0])
        for name, command in found
    ]
    return page(
        "Commands",
        "The exit status is 0 if all is well, 1 if a check failed, 2 for bad input, and 3 for a "
        "device or safety fault. A run that is ended by Ctrl-C exits with 0.",
        "Each example was run with simulated devices. Long output is shortened here.",
        table(("Command", "What it does"), index),
        *(block for name, command in found for block in _section(name, command)),
    )


def _commands(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
        elif not command.hidden:
            yield f"{prefix} {name}", command


def _help(command: Any) -> str:
    return inspect.cleandoc(command.help or "").replace("\b\n", "")


def _plain(flag: str) -> str:
    """Python's names for types mean nothing to a reader of the manual."""
    if not flag.startswith("-"):
        return re.sub(r" <.*>", "", flag)
    flag = re.sub(r"<(int|float).*>", "NUMBER", flag)
    return re.sub(r"<.*>", "TEXT", re.sub(r"<.*[Pp]ath.*>", "PATH", flag))


def _section(name: str, command: Any) -> list[str]:
    context = typer.Context(command, info_name=name)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    records = filter(None, (each.get_help_record(context) for each in command.params))
    rows = [
        (f"`{_plain(flag)}`", re.sub(r"\s*\[([^\[]*)\]$", r" (\1)", text)) for flag, text in records
    ]
    return [
        f"## {name}",
        _help(command),
        *example_blocks(name.removeprefix("hil ")),
        f"Usage: `{usage}`",
        table(("Argument or option", "Meaning"), rows),
    ]
