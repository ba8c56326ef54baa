"""A study that runs unattended."""
