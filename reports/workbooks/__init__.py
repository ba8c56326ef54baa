"""Writes a run's Excel workbooks. Users' text is always stored as text, never as a formula."""
