"""The study file: a pydantic model for each of its tables, and the checks across them."""
