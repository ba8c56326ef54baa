"""Interprets and validates the inputs of a crack growth case.

Read `variables`, `flaws` and `spectrum`, then `checks` and `description`.
"""
