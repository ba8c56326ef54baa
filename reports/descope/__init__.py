"""Renders a descope study's HTML report, and its summary for the terminal."""

from .document import render_report, summary

__all__ = ["render_report", "summary"]
