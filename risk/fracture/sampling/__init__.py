"""Estimates the probability of failure by nested Monte Carlo sampling.

Read `outer_loop`, then `inner_loop`, which uses the other modules.
"""
