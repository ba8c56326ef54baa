"""Runs `ndescope fracture` without Prefect: `analyses` grows cracks, and `fitting` fits inputs."""
