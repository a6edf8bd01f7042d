import base64
import re

import numpy as np

from hil.logs.exporting.files import write_recording
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import plot_waveforms
from tests.support.logs import usb_text, volume_control


def test_text_stays_text_everywhere():
    text = "<b id=x>&"
    page = Page(text, subtitle=text, simulated=text).heading(text).paragraph(text).warnings([text])
    page.key_values({text: text}).tiles([(text, text, text)]).table([text], [[text]], caption=text)
    assert "<b id" not in page.html()
    assert page.html().count("&lt;b id=x&gt;&amp;") == 15


def test_verdicts_and_numbers():
    rows = [["a", 1234.56, None], ["b", np.float64(0.012345), np.nan]]
    html = Page("Check", passed=False).table("xyz", rows, passed=[True, np.False_]).html()
    assert re.findall(r">(PASS|FAIL)<", html) == ["FAIL", "PASS", "FAIL"]
    assert re.findall(r"<td[^>]*>([^<]*)", html)[:7] == [
        "a",
        "1235",
        "–",
        "PASS",
        "b",
        "0.0123",
        "–",
    ]
    assert "SIMULATED" not in html


def test_a_thinned_plot_keeps_a_single_spike_and_breaks_at_a_gap():
    time_s, paw = np.arange(100_000) / 100, np.full(100_000, 5.0)
    time_s[50_000:] += 300
    paw[12_345] = 60
    (axes,) = plot_waveforms(Recording({"time_s": time_s, "paw_cmh2o": paw}, 100.0)).axes
    drawn = axes.lines[0].get_ydata()
    assert len(drawn) < 5000 and np.nanmax(drawn) == 60 and np.isnan(drawn).sum() == 1


def test_a_real_log_is_not_called_simulated_but_its_model_is_marked(cli, tmp_path):
    (tmp_path / "bed 4.txt").write_text(usb_text(volume_control(3)), "utf-8")
    assert cli("report", "bed 4.txt").status == 0
    html = (tmp_path / "bed 4-report.html").read_text("utf-8")
    assert "SIMULATED" not in html and "computed, not measured" in html
    assert "3 complete breaths" in html and "Volumen, kontrolliert" in html
    links = re.findall(r'(?:src|href)="([^"]*)"', html)
    assert len(links) == 3
    for link in links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_a_simulated_log_says_so_even_with_no_breaths(cli, tmp_path):
    still = Recording(
        {"time_s": np.arange(50) / 100, "paw_cmh2o": np.ones(50)}, 100.0, simulated=True
    )
    cli("report", write_recording(still, tmp_path / "a.csv"), "--out", "r.html")
    assert "SIMULATED data" in (tmp_path / "r.html").read_text("utf-8")


def test_a_long_log_gets_a_close_up_too(cli, tmp_path):
    recording = volume_control(24, rate_hz=25)
    recording.signals["time_s"][900:] += 500
    cli("report", write_recording(recording, tmp_path / "a.csv"))
    html = (tmp_path / "a-report.html").read_text("utf-8")
    assert html.count("<img") == 4 and "Clock jump" in html
