"""Finds the range of rows, above or below a given row, that adds up to that row's numbers.

`totals` uses this arithmetic to tell total rows from records.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Amounts:
    """What each row adds to a total, as an array of rows by measures (values that can be summed).

    The first measure is 1 for each record. A column of the table may have several, as a total under
    results may count the rows or the rejections. `columns` lists each column's measures, and `lead`
    is the measure that is used to search for a range of rows.
    """

    values: Numbers
    columns: list[list[int]]
    lead: int


class Groups(NamedTuple):
    """For each candidate total: how many records it sums, and whether that is all of them.

    `size` is 0 if no range of rows adds up to its numbers. `lead_size` is the same for its first
    number alone.
    """

    size: Indices
    lead_size: Indices
    is_whole: Flags


def find_groups(amounts: Amounts, rows: Indices, stated: Numbers, starts: Indices) -> Groups:
    """Check the numbers `stated` in these rows (NaN if blank) against sums of adjacent rows.

    A run reaches from the row to either end of the table, or to one of `starts`. Rows that are
    totals must add nothing to `amounts`.
    """
    height = len(amounts.values)
    sums = np.zeros((height + 1, amounts.values.shape[1]))
    np.cumsum(amounts.values, axis=0, out=sums[1:])
    with_count = np.concatenate([[0], np.cumsum(amounts.values[:, amounts.lead] > 0)])
    edges = np.unique(np.concatenate([[0, height], starts, rows, rows + 1]))
    lead = sums[edges, amounts.lead]
    target = stated[:, 0] if amounts.lead else np.nan_to_num(stated).max(axis=1, initial=0)
    place = np.searchsorted(edges, rows)
    above = np.searchsorted(lead, sums[rows, amounts.lead] - np.nan_to_num(target))
    below = np.searchsorted(lead, sums[rows + 1, amounts.lead] + np.nan_to_num(target), "right") - 1
    # The nearest edge with a record between, for a row that leaves its first number blank.
    counts = sums[edges, 0]
    previous = np.searchsorted(counts, counts[place]) - 1
    following = np.searchsorted(counts, counts[place + 1], "right")
    size, lead_size = np.zeros_like(rows), np.zeros_like(rows)
    is_whole = np.zeros(len(rows), bool)
    for edge in (np.zeros_like(rows), above, previous, below, following, place + len(edges)):
        other = edges[edge.clip(0, len(edges) - 1)]
        run = np.where(
            (other <= rows)[:, None], sums[rows] - sums[other], sums[other] - sums[rows + 1]
        )
        records = run[:, 0].astype(np.intp)
        fits = agrees(amounts, run, stated).all(axis=1) & (records > 0)
        # Rows that add nothing are no evidence of a sum.
        terms = np.abs(with_count[other] - with_count[rows + (other > rows)]).clip(min=1)
        size = np.maximum(size, terms * fits)
        lead_size = np.maximum(lead_size, terms * (run[:, amounts.lead] == target))
        is_whole |= fits & (records >= sums[-1, 0] - amounts.values[rows, 0])
    return Groups(size, lead_size, is_whole)


def agrees(amounts: Amounts, sums: Numbers, stated: Numbers) -> Flags:
    """For each row and column, whether the number is blank or is one of the column's sums."""
    fits = np.isnan(stated)
    for column, measures in enumerate(amounts.columns):
        fits[:, column] |= (sums[:, measures] == stated[:, [column]]).any(axis=1)
    return fits


def chain_of_sums(counts: Numbers) -> list[int]:
    """The rows that form a chain of subtotals, if the chain is unlikely to be chance.

    Each is the sum of the two or more rows since the previous subtotal. This finds totals that
    differ from records only in their numbers.
    """
    sums = np.concatenate([[0], np.cumsum(counts)])
    # Row i is the sum of the rows from j on where this equals sums[j].
    reach = sums[:-1] - counts
    links: list[int] = []
    start, most = 0, len(counts)
    while len(found := np.flatnonzero(reach[start + 2 : start + most] == sums[start])):
        if not counts[link := start + 2 + int(found[0])]:
            break
        links.append(link)
        start, most = link + 1, max(1_000, 10 * links[0])
    is_whole = start == len(counts) and (len(links) > 1 or len(counts) > 4)
    return links if is_whole or len(links) > 3 else []


def may_be_sums(counts: Numbers) -> Indices:
    """The rows at least as large as the sum of the two above or below, and large end rows."""
    padded = np.concatenate([[np.inf] * 2, counts, [np.inf] * 2])
    pairs = padded[:-1] + padded[1:]
    is_large = (counts >= np.minimum(pairs[:-3], pairs[3:])) & (counts > 0)
    # The first group and the last may have one row, and the first row may sum an earlier block.
    is_large[:2] |= counts[:2] >= counts[:2].max()
    is_large[-2:] |= counts[-2:] >= counts[-2:].max()
    return np.flatnonzero(is_large)


def are_sums(counts: Numbers, rows: Indices) -> Flags:
    """Whether each of these rows equals the sum of some rows just above or just below it."""
    sums = np.concatenate([[0], np.cumsum(counts)])
    ends = np.stack([sums[rows] - counts[rows], sums[rows + 1] + counts[rows]])
    found = sums[np.searchsorted(sums, ends).clip(max=len(counts))]
    return np.asarray((found == ends).any(axis=0))
