"""The output folder: kept runs, how they are published, and how they are compared and traced."""
