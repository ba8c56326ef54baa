"""The reports of `ndescope fracture`."""
