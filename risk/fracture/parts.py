"""A batch of parts: the value of every quantity for each of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...schemas.fracture.case import Case
from ..arrays import Floats, Indices
from .distributions import median
from .variables import Key

# One number for the whole batch, or one for each part.
Values = float | Floats


@dataclass(frozen=True)
class Parts:
    """A quantity that is not among `drawn` takes the case's number, or its median."""

    case: Case
    drawn: Mapping[Key, Values] = field(default_factory=dict)

    def get(self, *key: str | int, default: Values = np.nan) -> Values:
        """The quantity at `key`, or `default` if the case leaves it out."""
        if key in self.drawn:
            return self.drawn[key]
        node: Any = self.case
        for step in key:
            node = node[step] if isinstance(step, int) else getattr(node, step)
        if type(node) is float:
            return node
        return default if node is None else np.array(node) if type(node) is tuple else median(node)

    def subset(self, which: Indices) -> "Parts":
        """Only these parts."""
        return Parts(self.case, {key: some_of(each, which) for key, each in self.drawn.items()})


def some_of(values: Values, which: Indices) -> Values:
    """The values of some parts of a batch."""
    return values[which] if isinstance(values, np.ndarray) else values
