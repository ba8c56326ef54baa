"""Draws the inspectors of a study (NASA/TM-20220013822, appendix C)."""

from collections.abc import Mapping, Sequence

import numpy as np

_MOST = 7


def sample_inspectors(
    roster: Mapping[str, Sequence[str]], random: np.random.Generator
) -> list[tuple[str, str]]:
    """(facility, inspector): up to 7 at random from each of up to 7 facilities."""
    staff = {name: sorted(set(roster[name])) for name in sorted(roster) if roster[name]}
    facilities = _by_size({name: len(people) for name, people in staff.items()}, _MOST, random)
    return [
        (name, staff[name][place])
        for name in sorted(facilities)
        for place in sorted(random.permutation(len(staff[name]))[:_MOST])
    ]


def _by_size(sizes: Mapping[str, int], count: int, random: np.random.Generator) -> list[str]:
    """Systematic sampling, which makes each chance of inclusion proportional to size. Weighted
    draws without replacement would not."""
    if len(sizes) <= count:
        return list(sizes)
    total, largest = sum(sizes.values()), max(sizes, key=lambda name: sizes[name])
    if count * sizes[largest] >= total:
        rest = {name: size for name, size in sizes.items() if name != largest}
        return [largest, *_by_size(rest, count - 1, random)]
    names = [list(sizes)[place] for place in random.permutation(len(sizes))]
    marks = (random.uniform() + np.arange(count)) * total / count
    ends = np.cumsum([sizes[name] for name in names])
    return [names[place] for place in np.searchsorted(ends, marks, side="right")]
