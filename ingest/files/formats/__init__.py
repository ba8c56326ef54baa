"""One module for each file format. Each turns bytes into rows, and leaves the rest to `layouts`."""
