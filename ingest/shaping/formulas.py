from ..expressions import source_expressions as formulas_of  # noqa: F401  # FORWARD-MODULE
