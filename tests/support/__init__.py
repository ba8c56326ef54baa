"""Fixtures and builders that several test files use."""
