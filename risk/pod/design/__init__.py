"""The `plan` of a study of any kind, and its `blinding`."""
