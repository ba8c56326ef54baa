"""POD from signal strength: the `analysis`, and the censored `regression` under it."""
