"""Estimates POD from hit/miss data. `analysis` is the entry point, and the rest fit the curves."""
