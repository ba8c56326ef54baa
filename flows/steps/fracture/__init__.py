"""`ndescope fracture` as plain calls: `analyses` grows cracks, and `fitting` prepares a case."""
