"""The manual must describe what exists."""

import re
from pathlib import Path

import pytest
from pydantic import BaseModel

import hil
from hil.rigs.schema import RigSettings
from hil.safety.alarms import RULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def test_every_hazard_names_tests_that_exist():
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    existing = set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))
    table = text_of("hazards.md").split("| Hazard | Control | Test |\n")[1].split("\n\n")[0]
    rows = table.splitlines()[1:]
    assert rows
    for row in rows:
        named = set(re.findall(r"`(\w+)`", row.split("|")[3]))
        assert named, row
        assert named <= existing, row


def test_every_alarm_is_listed_with_its_severity_and_latching():
    listed = {
        name: (severity, latches == "yes")
        for severity, latches, names in re.findall(
            r"^\| (high|medium|low) \| (yes|no) \|.*\|(.+)\|$", text_of("hazards.md"), re.MULTILINE
        )
        for name in re.findall(r"`(\w+)`", names)
    }
    assert listed == RULES


def keys_of(model):
    for name, field in model.model_fields.items():
        yield name
        if isinstance(field.default, BaseModel):
            yield from keys_of(type(field.default))


def test_every_rig_key_is_described():
    words = set(re.findall(r"\w+", text_of("rigs.md")))
    assert set(keys_of(RigSettings)) - words == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_api_pages_examples_run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", text_of("python.md"), re.DOTALL):
        exec(example, {})
    lines = capsys.readouterr().out.splitlines()
    assert float(lines[0]) == pytest.approx(30, rel=0.05)
    supported, weaned = map(float, lines[-1].strip("[]").split(","))
    assert weaned < 0.8 * supported


def test_every_public_name_can_be_imported():
    assert all(getattr(hil, name) for name in hil.__all__)
