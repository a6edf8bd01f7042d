import zipfile

import numpy as np
from pytest import approx

from hil.logs import read
from hil.logs.exporting import workbook
from hil.logs.exporting.files import write_recording
from tests.support.logs import volume_control
from tests.support.workbooks import read_sheets

TEXTS = ["=1+1", "+49 30 1234", "007", "https://example.org", "<r>odd</r>", "é" * 40_000]


def exported(cli, tmp_path, *options, simulated=False):
    recording = volume_control(3)
    recording.simulated = simulated
    recording.events = [{"time_s": 1.0, "kind": "note", "text": text} for text in TEXTS]
    recording.events.append({"time_s": 2.0, "kind": "set", "values": {"trigger_flow_ml_s": 50}})
    write_recording(recording, tmp_path / "log.parquet")
    assert cli("export", "log.parquet", "out.xlsx", *options).status == 0
    return recording, read_sheets(tmp_path / "out.xlsx")


def test_a_workbook_has_a_ventilators_words_and_units_and_text_stays_text(cli, tmp_path):
    _, sheets = exported(cli, tmp_path)
    assert list(sheets) == ["About", "Breaths", "Signals", "Events"]
    breath = dict(zip(*sheets["Breaths"][:2], strict=True))
    wanted = {"Peak flow (L/min)": 30, "Tidal volume (mL)": 400, "Compliance (mL/cmH2O)": 40}
    assert {name: breath[name] for name in wanted} == approx(wanted, rel=0.02)
    assert not any("_" in title for rows in list(sheets.values())[1:] for title in rows[0])
    assert ["".join(row[4:]) for row in sheets["Events"][1:-1]] == TEXTS
    assert sheets["Events"][-1][2:4] == ["Flow trigger (L/min)", 3]
    with zipfile.ZipFile(tmp_path / "out.xlsx") as archive:
        events = archive.read("xl/worksheets/sheet4.xml")
    assert b"<f>" not in events and b"hyperlink" not in events
    assert "SIMULATED" not in str(sheets)


def test_rows_beyond_a_sheet_go_on_in_the_next_and_read_back_as_one(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 400)
    recording, sheets = exported(cli, tmp_path, simulated=True)
    assert [len(rows) for name, rows in sheets.items() if "Signals" in name] == [400, 400, 203]
    assert all("SIMULATED" in rows[0] for rows in sheets.values())
    again = read(tmp_path / "out.xlsx")
    assert again.simulated
    for name in ("time_s", "flow_ml_s", "paw_cmh2o", "phase"):
        np.testing.assert_allclose(again[name], recording[name], atol=1e-4)


def test_one_table_alone(cli, tmp_path):
    assert list(exported(cli, tmp_path, "--breaths")[1]) == ["About", "Breaths"]
    assert list(exported(cli, tmp_path, "--events")[1]) == ["About", "Events"]
