"""Renders the reports of `ndescope fracture`."""
