"""The report of a study, and its summary for the terminal."""

from ndescope.reports._descope._document import render_report
from ndescope.reports._descope._summary import summary

__all__ = ["render_report", "summary"]
