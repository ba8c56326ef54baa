"""Analyses a crack growth case for its deterministic life or its probability of failure."""
