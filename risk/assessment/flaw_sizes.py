"""The tail estimate of a study, from the sizes of its finds."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from ...schemas.study.assessment import Tail
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ..arrays import Floats
from ..tail_estimate import TailEstimate, tail
from .crack_growth_result import CrackGrowth


def sized_finds(tally: Tally) -> tuple[Floats, int]:
    """The sizes in rising order, and the number of crack-like finds that have none."""
    # A size of zero is how some systems write "not measured".
    sizes = tally.sizes.filter(pl.col("flaw_size").is_finite() & (pl.col("flaw_size") > 0))
    unsized = max(0, tally.counts.crack_like - int(sizes["crack_like"].sum()))
    return sizes["flaw_size"].sort().to_numpy(), unsized


def tail_estimate(tally: Tally, study: Study, growth: CrackGrowth | None) -> TailEstimate | None:
    """What `[tail]` does not give comes from the POD study and the crack growth case."""
    keys = study.tail or Tail()
    critical = keys.critical or (growth.critical_initial_size if growth else 0.0)
    if not critical or math.isinf(critical):
        return None
    values, unsized = sized_finds(tally)
    # Small flaws are often missed, which bends the low end of the sizes. The median is above that.
    from_sizes = np.quantile(values, [0.5, 0]).tolist() if len(values) else []
    choices = (keys.threshold, growth.detectable_size if growth else None, *from_sizes)
    threshold = next((size for size in choices if size is not None and size < critical), 0.0)
    estimate = tail(
        values,
        threshold=threshold,
        critical=critical,
        # A dropped form keeps its finds and loses its inspections.
        inspections=max(tally.counts.inspections, int((values > threshold).sum()) + unsized),
        unsized=unsized,
        unit=growth.size_unit if growth else keys.unit,
        confidence=study.settings.confidence,
    )
    size = pl.col("flaw_size")
    uncounted = tally.sizes.filter(size.is_finite(), size > critical, ~pl.col("crack_like"))
    largest = uncounted.select(size.max()).item()
    return replace(
        estimate,
        uncounted_critical=uncounted.height,
        largest_uncounted=largest,
        largest_uncounted_at=tally.largest_uncounted_at if largest else None,
    )
