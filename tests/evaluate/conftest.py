import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of the time of a toy run."""
    monkeypatch.setattr("twosettle.evaluate.report.page.write_report", lambda results, folder: None)
