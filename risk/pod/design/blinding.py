"""Randomizes a planned study (NASA/TM-20220013822): labels, repeats, inspectors and orders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ....schemas.findings import Finding, InputError
from ....schemas.pod.options import with_fixes

# No I or O, which read as digits, and no other vowel, so that no label is a word such as NA.
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
# The most facilities that are drawn, and the most inspectors from each.
_MAX_DRAWN = 7


@dataclass(frozen=True)
class Specimen:
    """A specimen. Size 0 is unflawed. `secondary` is the secondary parameter's nominal value."""

    label: str
    size: float
    secondary: float | None = None


@dataclass(frozen=True)
class HiddenRepeat:
    """A second label, under which the specimen `repeat_of` comes to each inspector again."""

    label: str
    repeat_of: str


@dataclass(frozen=True)
class Assignment:
    """The specimens' labels, in the order that one inspector gets them."""

    inspector: str
    facility: str | None
    order: tuple[str, ...]


def random_labels(count: int, random: np.random.Generator) -> list[str]:
    """Draw distinct random labels, which reveal nothing about the specimens."""
    letters = next(length for length in (2, 3, 4) if count <= len(_LETTERS) ** length)
    labels = random.permutation(["".join(each) for each in product(_LETTERS, repeat=letters)])
    return [str(label) for label in labels[:count]]


def hidden_repeats(
    specimens: Sequence[Specimen], labels: Sequence[str], a50: float, a90: float
) -> tuple[HiddenRepeat, ...]:
    """Choose a specimen to repeat for each label: a quarter blanks, the rest from a50 to a90.

    The guidebook's section 4 finds repeats most useful there.
    """
    blanks = [each for each in specimens if not each.size]
    flaws = [each for each in specimens if each.size]
    chosen = blanks[: len(labels) // 4]
    if len(labels) - len(chosen) > len(flaws):
        error = Finding.error("pod_design.too_many_repeats", repeats=len(labels), flaws=len(flaws))
        raise InputError(with_fixes(error, hidden_repeats=None))
    for target in np.linspace(a50, a90, len(labels) - len(chosen)):
        chosen.append(flaws.pop(int(np.argmin([abs(each.size - target) for each in flaws]))))
    return tuple(HiddenRepeat(a, each.label) for a, each in zip(labels, chosen, strict=True))


def distinct_orders(
    labels: Sequence[str], repeats: Sequence[HiddenRepeat], count: int, random: np.random.Generator
) -> list[tuple[str, ...]]:
    """`count` random orders of all the specimens, no two of them the same."""
    orders: dict[tuple[str, ...], None] = {}
    while len(orders) < count:
        orders[_with_repeats(random.permutation(labels).tolist(), repeats, random)] = None
    return list(orders)


def _with_repeats(
    order: list[str], repeats: Sequence[HiddenRepeat], random: np.random.Generator
) -> tuple[str, ...]:
    """Insert each repeat at random, at least a quarter of the order away from its original."""
    gap = len(order) // 4
    for each in repeats:
        first = order.index(each.repeat_of)
        positions = [index for index in range(len(order) + 1) if abs(index - first - 0.5) > gap]
        order.insert(int(random.choice(positions)), each.label)
    return tuple(order)


def sample_inspectors(
    roster: Mapping[str, Sequence[str]], random: np.random.Generator
) -> list[tuple[str, str]]:
    """(facility, inspector): up to 7 from each of up to 7 facilities, as in appendix C."""
    staff = {name: sorted(set(roster[name])) for name in sorted(roster) if roster[name]}
    if not staff:
        raise InputError.of("pod_design.empty_roster")
    facilities = _in_proportion({name: len(staff[name]) for name in staff}, _MAX_DRAWN, random)
    return [
        (name, staff[name][index])
        for name in sorted(facilities)
        for index in sorted(random.permutation(len(staff[name]))[:_MAX_DRAWN])
    ]


def _in_proportion(sizes: Mapping[str, int], count: int, random: np.random.Generator) -> list[str]:
    """Systematic sampling, which makes each chance of inclusion proportional to size. Weighted
    draws without replacement would not."""
    if len(sizes) <= count:
        return list(sizes)
    total, largest = sum(sizes.values()), max(sizes, key=lambda name: sizes[name])
    if count * sizes[largest] >= total:
        rest = {name: size for name, size in sizes.items() if name != largest}
        return [largest, *_in_proportion(rest, count - 1, random)]
    names = [list(sizes)[index] for index in random.permutation(len(sizes))]
    marks = (random.uniform() + np.arange(count)) * total / count
    ends = np.cumsum([sizes[name] for name in names])
    return [names[index] for index in np.searchsorted(ends, marks, side="right")]
