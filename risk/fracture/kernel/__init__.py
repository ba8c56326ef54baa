"""The compiled code that grows cracks, many at a time, whatever their geometry.

Read `lanes` (the memory), `integrator` (the steps), `slopes` (the growth laws), then `compiled`.
"""
