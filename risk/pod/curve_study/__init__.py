"""What hit/miss and signal studies share. Start at `analysis`, which calls the other modules."""
