"""Fits a case's inputs to test data: distributions, Paris law constants and flaw size curves."""
