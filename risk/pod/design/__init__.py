"""Designs a POD study: `plan` chooses the specimens, and `blinding` randomizes them."""
