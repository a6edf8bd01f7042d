"""The manual must describe what exists."""

import re
import tomllib
from pathlib import Path

import pytest

import hil
from manual.__main__ import PAGES as GENERATED

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def test_every_hazard_has_tests_that_exist():
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    existing = set(re.findall(r"^ *def (test_\w+)", sources, re.MULTILINE))
    tests = tomllib.loads((ROOT / "tests/hazards.toml").read_text(encoding="utf-8"))
    table = text_of("explanation/hazards.md").partition("\n## ")[0]
    rows = re.findall(r"^\| (.+?) \|", table, re.MULTILINE)
    assert rows == ["Hazard", *tests]
    for hazard, names in tests.items():
        assert names and set(names) <= existing, hazard


@pytest.mark.parametrize("page", GENERATED)
def test_the_generated_pages_are_up_to_date(page):
    assert text_of(page) == GENERATED[page](), "Run: python -m manual"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_sites_menu_lists_every_page():
    listed = re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    docs = ROOT / "docs"
    assert sorted(listed) == sorted(
        page.relative_to(docs).as_posix() for page in docs.rglob("*.md")
    )


def test_the_api_pages_examples_run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", text_of("how-to/python.md"), re.DOTALL):
        exec(example, {})
    lines = capsys.readouterr().out.splitlines()
    assert float(lines[0]) == pytest.approx(30, rel=0.05)
    supported, weaned = map(float, lines[-1].strip("[]").split(","))
    assert weaned < 0.8 * supported


def test_every_public_name_can_be_imported():
    assert all(getattr(hil, name) for name in hil.__all__)
