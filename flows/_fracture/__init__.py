"""The steps of `ndescope fracture`."""
