"""Keeps a planned study blind: random labels, hidden repeats, and each inspector's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...schemas.findings import InputError, Problem
from .inspector_sample import sample_inspectors

# No I or O, which read as digits, and no other vowel, so that no label is a word such as NA.
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
_REPEATS_FOR_EACH_BLANK = 4

People = Sequence[tuple[str | None, str]]


@dataclass(frozen=True)
class Specimen:
    """Size 0 is a blank. `secondary` is the flaw's nominal value of the secondary parameter."""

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
    """Labels that say nothing of a specimen."""
    letters = next(length for length in (2, 3, 4) if count <= len(_LETTERS) ** length)
    labels = random.permutation(["".join(each) for each in product(_LETTERS, repeat=letters)])
    return [str(label) for label in labels[:count]]


def hidden_repeats(
    specimens: Sequence[Specimen], labels: Sequence[str], a50: float, a90: float
) -> tuple[HiddenRepeat, ...]:
    """One repeat for each label. A quarter are blanks, and the rest are spread from a50 to a90.

    The guidebook's section 4 finds repeats most useful there.
    """
    blanks = [each for each in specimens if not each.size]
    flaws = [each for each in specimens if each.size]
    chosen = blanks[: len(labels) // _REPEATS_FOR_EACH_BLANK]
    if len(labels) - len(chosen) > len(flaws):
        what = f"{len(labels)} hidden repeats are too many for {len(flaws)} flaws."
        raise InputError(Problem(what, "Lower --hidden-repeats."))
    for target in np.linspace(a50, a90, len(labels) - len(chosen)):
        chosen.append(flaws.pop(int(np.argmin([abs(each.size - target) for each in flaws]))))
    return tuple(HiddenRepeat(a, each.label) for a, each in zip(labels, chosen, strict=True))


def choose_people(
    roster: Mapping[str, Sequence[str]] | None, count: int, random: np.random.Generator
) -> People:
    """(facility, inspector) pairs from the roster, or `count` numbered inspectors without one."""
    if roster is None:
        return [(None, str(number + 1)) for number in range(count)]
    if not (people := sample_inspectors(roster, random)):
        raise InputError(Problem("The roster has no inspector.", "List one or more."))
    return people


def everyone_sees_all(
    labels: Sequence[str],
    repeats: Sequence[HiddenRepeat],
    people: People,
    random: np.random.Generator,
) -> tuple[Assignment, ...]:
    """Each inspector gets every specimen, in an order that no other has."""
    orders: dict[tuple[str, ...], None] = {}
    while len(orders) < len(people):
        orders[_with_repeats(random.permutation(labels).tolist(), repeats, random)] = None
    return _assigned(people, list(orders))


def shared_out(
    labels: Sequence[str], people: People, random: np.random.Generator
) -> tuple[Assignment, ...]:
    """Each specimen goes to one inspector, so that every trial is of a different flaw."""
    shares = np.array_split(random.permutation(labels), min(len(people), len(labels)))
    return _assigned(people, [tuple(share.tolist()) for share in shares])


def _assigned(people: People, orders: Sequence[tuple[str, ...]]) -> tuple[Assignment, ...]:
    pairs = zip(people, orders, strict=False)
    return tuple(Assignment(name, facility, order) for (facility, name), order in pairs)


def _with_repeats(
    order: list[str], repeats: Sequence[HiddenRepeat], random: np.random.Generator
) -> tuple[str, ...]:
    """A specimen's two turns lie at least a quarter of the specimens apart."""
    gap = len(order) // 4
    for each in repeats:
        first = order.index(each.repeat_of)
        places = [place for place in range(len(order) + 1) if abs(place - first - 0.5) > gap]
        order.insert(int(random.choice(places)), each.label)
    return tuple(order)
