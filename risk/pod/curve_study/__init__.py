"""Holds the steps shared by hit/miss and signal POD studies. Start at `analysis`."""
