"""Files and databases, read as text and mapped to canonical fields. Private."""
