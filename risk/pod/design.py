"""Plans a Standard NDE study from a prior curve (NASA/TM-20220013822, 3.3, 3.4 and 4)."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal

import numpy as np

from ...schemas.errors import InputError, Problem
from ...schemas.pod_options import DesignOptions
from ..arrays import Floats
from .curve import Curve
from .design_checks import FEWEST_INSPECTORS, FEWEST_SITES, overlap
from .inspector_sample import sample_inspectors
from .links import LINKS
from .size_axis import evenly_spaced, transformed

# The guidebook gives the hit/miss range. For signals it asks only that the sizes straddle the
# threshold's size without going far beyond; this range puts a90 near the middle.
_POD_RANGE = {"hitmiss": (0.03, 0.97), "signal": (0.03, 0.99999)}
# No I or O, which read as digits, and no other vowel, so that no label is a word such as NA.
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
_SIMULATED_STUDIES = 1000


@dataclass(frozen=True)
class NominalSize:
    size: float
    flaws: int
    prior_pod: float


@dataclass(frozen=True)
class Specimen:
    """Size 0 is a blank."""

    label: str
    size: float


@dataclass(frozen=True)
class Assignment:
    """The specimens' labels, in the order that one inspector gets them."""

    inspector: str
    facility: str | None
    order: tuple[str, ...]


@dataclass(frozen=True)
class DesignResult:
    """A plan. The expected overlap and evenness are what the prior curve would give."""

    analysis: Literal["design"]
    method: str
    units: str | None
    seed: int
    warnings: tuple[str, ...]
    prior: Curve
    points: tuple[tuple[float, float], ...]
    flaws: int
    blanks: int
    sizes: tuple[NominalSize, ...]
    expected_overlap: float
    expected_evenness: float
    specimens: tuple[Specimen, ...]
    assignments: tuple[Assignment, ...]
    options: Mapping[str, Any]
    files: Mapping[str, str] = field(default_factory=dict)


def design_study(
    *, options: DesignOptions, roster: Mapping[str, Sequence[str]] | None = None
) -> DesignResult:
    """Propose flaw sizes, random labels, the inspectors, and a random order for each of them.

    `roster` maps each facility to its inspectors, and is sampled as in appendix C.
    """
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    # Separate streams, so that a change of roster leaves the specimens' labels as they were.
    for_labels, for_people, for_orders = np.random.default_rng(seed).spawn(3)
    prior, fewest = _prior(options), FEWEST_SITES[options.data]
    sizes = _flaw_sizes(prior, options.flaws or fewest, options)
    blanks = fewest if options.blanks is None else options.blanks
    specimens = _labelled([*sizes.tolist(), *[0.0] * blanks], for_labels)
    people = _people(roster, options, for_people)
    orders = _distinct_orders([each.label for each in specimens], len(people), for_orders)
    pods, grid = prior.pod(sizes), evenly_spaced(sizes[0], sizes[-1], 80, options.log_size)
    simulated = np.random.default_rng(0).uniform(size=(_SIMULATED_STUDIES, len(sizes))) < pods
    scale = "log" if options.log_size else "linear"
    return DesignResult(
        analysis="design",
        method=f"NASA/TM-20220013822: even steps of {scale} size, from a {prior.link} prior",
        units=options.units,
        seed=seed,
        warnings=tuple(_warnings(options, prior, sizes, blanks, len(people))),
        prior=prior,
        points=tuple(zip(grid.tolist(), prior.pod(grid).tolist(), strict=True)),
        flaws=len(sizes),
        blanks=blanks,
        sizes=tuple(
            NominalSize(float(size), int(count), float(prior.pod(size)))
            for size, count in zip(*np.unique(sizes, return_counts=True), strict=True)
        ),
        expected_overlap=float(np.mean([overlap(sizes, calls) for calls in simulated])),
        expected_evenness=float(1 - pods.mean()),
        specimens=specimens,
        assignments=tuple(
            Assignment(name, facility, order)
            for (facility, name), order in zip(people, orders, strict=True)
        ),
        options=options.model_dump(mode="json"),
    )


def _prior(options: DesignOptions) -> Curve:
    link = options.link or ("logit" if options.data == "hitmiss" else "probit")
    x50, x90 = transformed([options.a50, options.a90], options.log_size).tolist()
    middle, high = LINKS[link].quantile(0.5), LINKS[link].quantile(0.9)
    slope = (high - middle) / (x90 - x50)
    return Curve(link, options.log_size, middle - slope * x50, slope, ((0.0, 0.0), (0.0, 0.0)))


def _flaw_sizes(prior: Curve, flaws: int, options: DesignOptions) -> Floats:
    low, high = (prior.size_at(pod) for pod in _POD_RANGE[options.data])
    largest = options.largest or high or options.a90
    smallest = options.smallest or low or options.a50 / 10
    if smallest >= largest:
        what = f"The smallest flaw ({smallest:.4g}) is not below the largest ({largest:.4g})."
        raise InputError(Problem(what, "Correct --smallest or --largest."))
    if (count := flaws // options.replicates) < 3:
        what = f"{flaws} flaws in sets of {options.replicates} give fewer than 3 sizes."
        raise InputError(Problem(what, "Raise --flaws or lower --replicates."))
    nominal = evenly_spaced(smallest, largest, count, options.log_size)
    digits = max(3, 2 - int(np.floor(np.log10((np.diff(nominal) / nominal[1:]).min()))))
    rounded = np.array([float(f"{size:.{digits}g}") for size in nominal])
    # Flaws left over go to the sizes nearest a90, where they help most.
    by_use = rounded[np.argsort(np.abs(rounded - options.a90))]
    return np.sort(np.resize(by_use, flaws))


def _labelled(sizes: Sequence[float], random: np.random.Generator) -> tuple[Specimen, ...]:
    letters = 2 if len(sizes) <= len(_LETTERS) ** 2 else 3
    labels = random.permutation(["".join(each) for each in product(_LETTERS, repeat=letters)])
    specimens = (Specimen(str(label), size) for label, size in zip(labels, sizes, strict=False))
    return tuple(sorted(specimens, key=lambda each: each.label))


def _people(
    roster: Mapping[str, Sequence[str]] | None, options: DesignOptions, random: np.random.Generator
) -> Sequence[tuple[str | None, str]]:
    if roster is None:
        return [(None, str(number + 1)) for number in range(options.inspectors)]
    if not (people := sample_inspectors(roster, random)):
        raise InputError(Problem("The roster has no inspector.", "List one or more."))
    return people


def _distinct_orders(
    labels: Sequence[str], count: int, random: np.random.Generator
) -> list[tuple[str, ...]]:
    orders: dict[tuple[str, ...], None] = {}
    while len(orders) < count:
        orders[tuple(random.permutation(labels).tolist())] = None
    return list(orders)


def _warnings(
    options: DesignOptions, prior: Curve, sizes: Floats, blanks: int, inspectors: int
) -> list[str]:
    fewest = FEWEST_SITES[options.data]
    counts = {
        "flaws": (len(sizes), fewest),
        "blanks": (blanks, fewest),
        "inspectors": (inspectors, FEWEST_INSPECTORS),
        "replicates of each size": (options.replicates, 3),
    }
    warnings = [
        f"The guidebook asks for {least} or more {name}; this plan has {count}."
        for name, (count, least) in counts.items()
        if count < least
    ]
    low, high = prior.pod(sizes[[0, -1]])
    if low > 0.1 or high < 0.95:
        warnings.append(
            f"The prior POD runs only from {low:.0%} to {high:.0%} over these sizes, short of 3% "
            "to 97%. Widen the range, or try --log-size."
        )
    return warnings
