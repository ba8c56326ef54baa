"""Integrates crack growth in numba-compiled code, for many cracks at once and any geometry.

Read `lanes` (the memory), `integrator` (the steps), `slopes` (the growth laws), then `compiled`.
"""
