"""Charts, pages and result files. Private."""
