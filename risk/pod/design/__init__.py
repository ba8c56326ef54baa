"""The `plan` of a study, what is particular to a demonstration, and the `blinding` of both."""
