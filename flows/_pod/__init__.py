"""The steps of `ndescope pod`: read the table, analyse it, write the report."""
