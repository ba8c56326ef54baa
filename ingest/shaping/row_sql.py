from ..expressions import first_line as first_line  # FORWARD-MODULE
