"""POD from signal strength: the `analysis`, its `regression`, and tests of the residuals."""
