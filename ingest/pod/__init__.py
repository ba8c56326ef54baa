"""Reads the table of a POD study into the arrays that the mathematics takes."""
