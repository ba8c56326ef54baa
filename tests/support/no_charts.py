"""Runs without charts, which take half of a small run's time."""

from functools import partial

import pytest


def report_of_counts(result):
    """Stands in for the report. It still differs between runs whose counts do."""
    return repr(result.counts)


def leave_out_report(patch):
    patch.setattr("ndescope.flows.steps.descope.render_report", report_of_counts)


def leave_out_charts(patch):
    from ndescope.history import publish

    leave_out_report(patch)
    patch.setattr(publish, "render_history", partial(publish.render_history, chart=False))


@pytest.fixture
def no_charts(monkeypatch):
    leave_out_charts(monkeypatch)


@pytest.fixture
def no_charts_in_flow(no_charts, monkeypatch):
    from ndescope.flows import descope, prefect_setup

    monkeypatch.setattr(descope, "render_report", prefect_setup.task(report_of_counts))
