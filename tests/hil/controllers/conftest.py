import pytest

from hil.testing.bench import SimulatedBench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.checks.verdicts.report.Page.write", lambda *_: None)
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)
    return SimulatedBench(tmp_path)
