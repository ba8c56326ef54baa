"""The Excel workbooks that a run writes. Text from users is always written as text."""
