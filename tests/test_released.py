"""A program written against a release must keep working. Never edit a file in tests/released."""

import json
from pathlib import Path

import pytest

import hil
from hil_drivers.vent_hil.registers import BLOCKS
from tests.support import surface

RELEASES = [json.loads(each.read_text()) for each in Path(__file__).parent.glob("released/*.json")]


def broken(old, new):
    """Whether some call that suited the old arguments would fail or mean something else."""
    if old is None or new is None:
        return old is not None
    return (
        new["positional"][: len(old["positional"])] != old["positional"]
        or not {*old["keyword"]} <= {*new["positional"], *new["keyword"]}
        or not {*new["required"]} <= {*old["required"]}
    )


@pytest.mark.parametrize(
    ("part", "today"), [("python", surface.python_names), ("commands", surface.commands)]
)
def test_names_and_their_arguments_remain(part, today):
    now = today()
    assert RELEASES
    for release in RELEASES:
        then = release[part]
        assert [name for name in then if name not in now or broken(then[name], now[name])] == []


def test_a_lost_moved_or_newly_required_argument_is_noticed():
    old = surface.arguments_of(lambda a, b=1, *, c=2: None)
    assert not broken(old, surface.arguments_of(lambda a=0, b=1, d=3, *, c=2: None))
    for new in (lambda a, b=1: None, lambda b, a=1, c=2: None, lambda a, b, c=2: None):
        assert broken(old, surface.arguments_of(new))


@pytest.mark.parametrize("group", surface.JSON_COMMANDS)
def test_json_keys_remain(cli, group):
    for command in surface.JSON_COMMANDS[group]:
        printed = surface.keys_of(cli(*surface.words_of(command)).json)
        for release in RELEASES:
            assert set(release["json"].get(command, ())) - printed == set(), command


def test_registers_remain():
    now = {
        f"{b.name}.{r.name}": [b.address_of(r.name), r.type] for b in BLOCKS for r in b.registers
    }
    assert all(release["registers"].items() <= now.items() for release in RELEASES)


def test_a_controllers_registers_a_boards_codes_and_the_published_waveforms_remain():
    pinned = [release["wire"] for release in RELEASES if "wire" in release]
    assert pinned
    assert all(each.items() <= surface.wire().items() for each in pinned)


def test_dir_lists_the_public_names():
    assert {"run", "read", "Session"} <= set(dir(hil))
