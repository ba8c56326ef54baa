"""Computes the statistics, from numbers to immutable results. Read it in this order.

- From counts: `bounds`, then `assumptions`, which tests for unlike groups and clustered cracks.
- Over time: `process_control` for the verdict, `control_charts`, and `planning`.
- From flaw sizes: `tail_estimate` with its `pareto` fit, and `exceedance` for crack growth.
- `assessment` applies all of these to a study. `pod` and `fracture` are jobs of their own.

They share `argument_checks`, `arrays` and `bisection`.
"""

from .bounds import Bound, bound
from .tail_estimate import TailEstimate, tail

__all__ = ["Bound", "TailEstimate", "bound", "tail"]
