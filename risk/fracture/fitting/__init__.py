"""Inputs for a case, from test data: a distribution, growth constants and a flaw curve."""
