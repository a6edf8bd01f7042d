import pytest


@pytest.fixture
def no_pictures(monkeypatch):
    """Rendering a figure takes longer than a short case. Each check has a test that does it."""
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)
