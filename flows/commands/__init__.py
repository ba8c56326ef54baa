"""The commands that use the steps but are not flows, and keep no run."""
