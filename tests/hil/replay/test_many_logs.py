"""`hil batch`, the review of asynchronies, and every command on every set of signals."""

import itertools
import json

import numpy as np
import pytest
from pytest import approx

import hil
from hil.base.errors import InputError
from hil.logs.exporting.files import write_recording
from hil.records.recording import Recording
from hil.research.replay.reviews import AsynchronyReview
from tests.support.logs import csv_text, usb_text, volume_control, write_sta
from tests.support.workbooks import read_sheets


def sheets_of(path):
    sheets = read_sheets(path)
    return {
        name: [dict(zip(top, row, strict=True)) for row in rows]
        for name, (top, *rows) in sheets.items()
    }


def test_a_wards_logs_stay_apart_and_a_bad_file_keeps_its_row(cli, tmp_path):
    ward = tmp_path / "ward"
    for patient, vt in (("=bed 1", 300), ("bed 2", 450)):
        (folder := ward / patient / "recordings").mkdir(parents=True)
        (folder / "1.txt").write_text(usb_text(volume_control(vt=vt)), "utf-8")
    (ward / "bed 2" / "broken.csv").write_text("nothing here")
    (ward / "bed 2" / "screen.png").write_bytes(b"")
    with pytest.raises(InputError, match=r"different patients.*hil batch"):
        hil.read(ward)
    write_sta(ward / "bed 3", volume_control(4))
    AsynchronyReview(ward / "bed 2/recordings/1.txt").record(5.0, "ineffective_efforts", "added")

    result = cli("batch", ward, "--out", ward / "all.xlsx", "--workers", "1", "--json")
    first, broken, second, tracker = result.json["recordings"]
    assert result.status == 0 and "no rows of numbers" in broken["error"]
    assert [each["breaths"]["vt_ml"] for each in (first, second)] == approx([300, 450], rel=0.02)
    assert first.keys() >= cli("replay", first["source"], "--json").json.keys()
    book = sheets_of(ward / "all.xlsx")
    assert [row["Patient"] for row in book["Recordings"]] == ["=bed 1", "bed 2", "bed 2", "bed 3"]
    assert book["Recordings"][1]["Problem"] == broken["error"]
    assert len(book["Breaths"]) == 6 + 6 + tracker["breaths"]["count"]
    breath = book["Breaths"][7]
    assert (breath["File"], breath["Clock time"][:21]) == (
        "bed 2/recordings/1.txt",
        "2026-02-03 10:00:03.5",
    )
    assert (breath["Mode"], breath["PEEP set (cmH2O)"]) == ("Volumen, kontrolliert", 5)
    assert (breath["Ineffective efforts"], breath["Review"]) == (0, "ineffective effort added")


def test_a_review_is_kept_beside_the_log_and_a_damaged_one_is_never_overwritten(cli, tmp_path):
    (log := tmp_path / "log.csv").write_text(text := csv_text(volume_control()))
    AsynchronyReview(log).record(2.0, "late_cycling", "confirmed")
    AsynchronyReview(log).record(2.1, "late_cycling", "rejected")
    listed = AsynchronyReview(log).merged([(2.05, "late_cycling"), (2.05, "double_trigger")])
    assert [each.verdict for each in listed] == [None, "rejected"] and log.read_text() == text
    (saved := tmp_path / "log.csv.review.json").write_text(json.dumps({"version": 1}))
    with pytest.raises(InputError, match="Restore it"):
        AsynchronyReview(log)
    assert "review was left out" in cli("export", log, "out.csv", "--breaths").stderr
    assert json.loads(saved.read_text()) == {"version": 1}


def test_every_command_takes_every_combination_of_signals(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)
    for name in ("plot_waveforms", "plot_trends", "plot_loops"):
        monkeypatch.setattr(f"hil.reports.recording_report.{name}", lambda *_, **__: None)
    passive = volume_control(4, rate_hz=25)
    pmus = -5 * np.sin(np.pi * np.clip((passive["time_s"] - 0.4) % 3, 0, 1)) ** 2
    signals = passive.signals | {"paw_cmh2o": passive["paw_cmh2o"] + pmus, "pmus_cmh2o": pmus}
    signals |= {"pes_cmh2o": 8 + passive["volume_ml"] / 150 + pmus, "edi_uv": 1 - 2 * pmus}
    names = ("paw_cmh2o", "flow_ml_s", "pes_cmh2o", "edi_uv", "pmus_cmh2o")
    commands = ["replay", "report", "export out.csv --breaths", "compare log.parquet"]
    for present in itertools.product((False, True), repeat=len(names)):
        kept = {name: signals[name] for name in ("time_s", *itertools.compress(names, present))}
        kept |= {"volume_ml": signals["volume_ml"]} if sum(present) % 2 else {}
        write_recording(Recording(kept, 25.0), tmp_path / "log.parquet")
        has_both = all(present[:2])
        fits = ["fit --model linear --out p.toml"] * (not has_both or sum(present[2:]) == 1)
        for command, *rest in map(str.split, commands + fits):
            result = cli(command, "log.parquet", *rest, "--json")
            assert result.status in ((0,) if has_both else (0, 2)), (command, list(kept))
            if has_both and command == "replay" and (present[2] or present[4]):
                assert result.json["errors"]["rmse"] < 1, list(kept)
