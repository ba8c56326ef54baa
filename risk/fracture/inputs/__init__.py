"""What a case means. Read `variables`, `flaws` and `spectrum`, then the checks on them."""
