import pytest


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing is most of a small run's time."""
    monkeypatch.setattr("ndescope.flows.steps.descope.render_report", lambda *_: "")
