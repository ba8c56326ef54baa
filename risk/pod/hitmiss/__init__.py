"""POD from hits and misses: the `analysis`, and the likelihoods that it maximizes."""
