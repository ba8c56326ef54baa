"""The case file of `ndescope fracture`."""
