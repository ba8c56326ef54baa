"""What a case means. Read `variables`, `flaws` and `spectrum`, then `checks` and `description`."""
