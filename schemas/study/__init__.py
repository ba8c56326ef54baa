"""The study file: a pydantic model for each of its tables, and the checks across them.

Start at `study_file`. Its `[[sources]]` are in `sources` and `read_options`, and the tables that
leave the counts alone are in `assessment`. `checks` then looks across all the tables.
"""
