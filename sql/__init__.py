"""The counting rules, one file each, and the warehouse that they run on. Private."""
