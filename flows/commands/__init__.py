"""Implements the commands that reuse the steps without Prefect, and add no run to the history."""
