"""The two Monte Carlo loops. Read `outer_loop`, then `inner_loop`, which uses the others."""
