import json

import pypdf
import pytest

import hil
from hil.base.errors import InputError
from hil.reports.page import Page
from hil.reports.pdf_text import printable
from hil.reports.wording import describe_values
from tests.support.logs import csv_text, volume_control

RIG = """
kind = "lung"
devices.flow_generator = { driver = "vent-hil", port = "sim" }
[report]
lab = "Bench <b>lab</b> & Co"
device_under_test = "Prototype 7"
[[report.instruments]]
name = "Reference manometer"
serial_number = "M-12"
calibrated = 2020-01-05
due = 2021-01-05
"""


def words_of(path):
    pages = [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]
    return pages, " ".join(pages)


def test_a_checks_pdf_names_the_parties_and_puts_each_limit_beside_its_result(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG)
    arguments = ("--rig", "rig.toml", "--fast", "--cases", "vc-1", "--out", "out", "--json")
    (case,) = cli("check", "accuracy", *arguments).json["cases"]
    pages, text = words_of(tmp_path / "out/report.pdf")
    assert all("SIMULATED data." in page for page in pages)
    assert "Lab Bench <b>lab</b> & Co" in text and "Device under test Prototype 7" in text
    assert "Reference manometer M-12 2020-01-05 2021-01-05, OVERDUE" in text
    assert "Tested by Signature Date" in text and "Tidal volume: 500 mL." in text
    assert f"mL 421 to 579 {case['vt_ml']:.1f} " in text
    assert cli("report", "out", "--out", "copy.pdf").status == 0
    assert words_of(tmp_path / "copy.pdf")[1] == text

    result = json.loads((tmp_path / "out/result.json").read_text())
    result["cases"][0]["vt_ml"] += 25
    (tmp_path / "other.json").write_text(json.dumps(result))
    rows = {row.key: row for row in hil.compare(tmp_path / "out", tmp_path / "other.json").rows}
    assert rows["vc-1/vt_ml"].difference == pytest.approx(25)


def test_a_logs_pdf_takes_its_details_from_the_command(cli, tmp_path):
    (tmp_path / "log.csv").write_text(csv_text(volume_control(3)))
    assert cli("report", "log.csv", "--out", "a.pdf", "--set", "report.lab=Ward Ω").status == 0
    text = words_of(tmp_path / "a.pdf")[1]
    assert "Lab Ward Ω" in text and "SIMULATED" not in text
    refused = cli("report", "log.csv", "--set", "report.labb=x")
    assert refused.status == 2 and "report.labb" in refused.stderr


def test_a_character_that_the_pdfs_font_lacks_is_named_and_not_lost(tmp_path):
    Page("\U0010fffd\x01").table(["<i>"], [["a" * 3000]]).write(tmp_path / "a.pdf")
    text = words_of(tmp_path / "a.pdf")[1]
    assert "[U+10FFFD][U+0001]" in text and "<i>" in text and text.count("a") >= 3000
    assert "\u200b" not in text


def test_a_pdf_shapes_other_scripts_and_reads_no_text_as_markup(tmp_path):
    names = {"Hebrew": "הדסה", "Arabic": "مستشفى", "Markup": '#panic("x") *a* $b$'}
    if not printable("肺서").startswith("["):  # Windows and macOS always have such fonts.
        names |= {"Chinese": "北京协和医院", "Korean": "서울대학교병원"}
    Page("Names").form(names).write(tmp_path / "a.pdf")
    text = words_of(tmp_path / "a.pdf")[1]
    # pypdf turns right-to-left text round, so it reads well only if it was drawn from the right.
    assert [name for name in names.values() if name not in text] == []


def test_settings_are_in_a_ventilators_words_and_units():
    table = {"mode": "psv", "limits": {"max_flow_ml_s": 2000}, "seed": 123456789}
    assert describe_values(table) == {
        "Mode": "Pressure support",
        "Limits, Max flow": "120 L/min",
        "Seed": "123456789",
    }


def test_two_logs_are_compared_in_a_table_and_a_report(cli, tmp_path):
    (tmp_path / "a.csv").write_text(csv_text(volume_control(6, c=50)))
    (tmp_path / "b.csv").write_text(csv_text(volume_control(6, c=25)))
    found = cli("compare", "a.csv", "b.csv", "--out", "both.html", "--json").json
    rows = {row["key"]: row for row in found["rows"]}
    assert rows["c_ml_cmh2o"]["difference"] == pytest.approx(-25, abs=1)
    assert not found["simulated"] and "<img" in (tmp_path / "both.html").read_text("utf-8")
    assert "Tidal volume" in cli("compare", "a.csv", "b.csv").stdout


def test_unlike_things_are_not_compared(tmp_path):
    result = {"check": "trigger", "passed": True, "simulated": True, "warnings": [], "cases": []}
    (tmp_path / "result.json").write_text(json.dumps(result))
    with pytest.raises(InputError, match="a result of trigger, and B is a recording"):
        hil.compare(tmp_path, volume_control(3))
    (tmp_path / "result.json").write_text("[]")
    with pytest.raises(InputError, match="not a check's result"):
        hil.compare(tmp_path, tmp_path)


def test_a_rigs_name_and_kind_are_not_headed_as_an_events():
    assert describe_values({"kind": "lung", "name": "bench"}) == {"Kind": "lung", "Name": "bench"}
