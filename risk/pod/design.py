"""Plans a Standard NDE study (NASA/TM-20220013822, 3.3, 3.4 and 4), or a demonstration."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ...schemas.findings import InputError, Problem
from ...schemas.pod_options import DesignOptions
from ..arrays import Floats
from . import blind_trial, demonstration_plan
from .blind_trial import Assignment, HiddenRepeat, Specimen
from .curve import Curve
from .demonstration_plan import PlannedInterval, Stage
from .design_checks import FEWEST_INSPECTORS, FEWEST_SITES, overlap
from .links import LINKS
from .size_axis import evenly_spaced, transformed

# The guidebook gives the hit/miss range. For signals it asks only that the sizes straddle the
# threshold's size without going far beyond; this range puts a90 near the middle.
_POD_RANGE = {"hitmiss": (0.03, 0.97), "signal": (0.03, 0.99999)}
_SIMULATED_STUDIES = 1000


@dataclass(frozen=True)
class NominalSize:
    """`prior_pod` is None in a demonstration that was planned with no prior curve."""

    size: float
    flaws: int
    prior_pod: float | None


@dataclass(frozen=True)
class DesignResult:
    """A plan. The expected overlap and evenness are what the prior curve would give.

    The `training` specimens are for practice, and are no part of the study. Only a demonstration
    has `intervals` and `stages`, and only a demonstration can be without a `prior`.
    """

    analysis: Literal["design"]
    method: str
    units: str | None
    seed: int
    warnings: tuple[str, ...]
    prior: Curve | None
    points: tuple[tuple[float, float], ...]
    flaws: int
    blanks: int
    sizes: tuple[NominalSize, ...]
    expected_overlap: float | None
    expected_evenness: float | None
    specimens: tuple[Specimen, ...]
    assignments: tuple[Assignment, ...]
    options: Mapping[str, Any]
    files: Mapping[str, str] = field(default_factory=dict)
    training: tuple[Specimen, ...] = ()
    hidden_repeats: tuple[HiddenRepeat, ...] = ()
    intervals: tuple[PlannedInterval, ...] = ()
    stages: tuple[Stage, ...] = ()


def design_study(
    *, options: DesignOptions, roster: Mapping[str, Sequence[str]] | None = None
) -> DesignResult:
    """Propose flaw sizes, random labels, the inspectors, and a random order for each of them.

    `roster` maps each facility to its inspectors, and is sampled as in appendix C.
    """
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    # Separate streams, so that a change of roster leaves the specimens' labels as they were.
    for_labels, for_people, for_orders = np.random.default_rng(seed).spawn(3)
    prior, is_demonstration = _prior(options), options.data == "demonstration"
    if prior is None or is_demonstration:
        sizes = demonstration_plan.flaw_sizes(options)
    else:
        sizes = _flaw_sizes(prior, options.flaws or FEWEST_SITES[options.data], options)
    blanks = options.blanks
    if blanks is None:
        blanks = FEWEST_SITES.get(options.data, len(sizes))
    specimens, repeats = _specimens(sizes, blanks, options, for_labels)
    people = blind_trial.choose_people(roster, options.inspectors, for_people)
    labels = [each.label for each in specimens]
    if is_demonstration:
        assignments = blind_trial.shared_out(labels, people, for_orders)
    else:
        assignments = blind_trial.everyone_sees_all(labels, repeats, people, for_orders)
    grid = evenly_spaced(sizes[0], sizes[-1], 80, options.log_size)
    plan = DesignResult(
        analysis="design",
        method="ASNT recommended practice (1982)",
        units=options.units,
        seed=seed,
        warnings=(),
        prior=prior,
        points=tuple(zip(grid.tolist(), prior.pod(grid).tolist(), strict=True)) if prior else (),
        flaws=len(sizes),
        blanks=blanks,
        sizes=tuple(
            NominalSize(float(size), int(count), float(prior.pod(size)) if prior else None)
            for size, count in zip(*np.unique(sizes, return_counts=True), strict=True)
        ),
        expected_overlap=None,
        expected_evenness=None,
        specimens=specimens,
        assignments=assignments,
        options=options.model_dump(mode="json"),
        training=_training_set(sizes, options),
        hidden_repeats=repeats,
    )
    if prior is None or is_demonstration:
        return _as_demonstration(plan, sizes, options)
    return _as_curve_study(plan, sizes, prior, options)


def _as_curve_study(
    plan: DesignResult, sizes: Floats, prior: Curve, options: DesignOptions
) -> DesignResult:
    pods, scale = prior.pod(sizes), "log" if options.log_size else "linear"
    simulated = np.random.default_rng(0).uniform(size=(_SIMULATED_STUDIES, len(sizes))) < pods
    return replace(
        plan,
        method=f"NASA/TM-20220013822: even steps of {scale} size, from a {prior.link} prior",
        warnings=tuple(_warnings(plan, pods, options)),
        expected_overlap=float(np.mean([overlap(sizes, calls) for calls in simulated])),
        expected_evenness=float(1 - pods.mean()),
    )


def _as_demonstration(plan: DesignResult, sizes: Floats, options: DesignOptions) -> DesignResult:
    intervals = demonstration_plan.planned_intervals(sizes, plan.prior, options)
    warnings = []
    if plan.blanks < plan.flaws:
        warnings.append(
            f"The practice requires at least as many control specimens as flaws. This plan has "
            f"{plan.blanks} for {plan.flaws} flaws."
        )
    if (chance := intervals[-1].chance_of_passing) is not None and chance < 0.5:
        warnings.append(
            f"By the prior curve, even the largest interval has only a {chance:.0%} chance of "
            "passing. Plan larger flaws, or allow for more misses with --misses."
        )
    stages = demonstration_plan.stages(options)
    return replace(plan, intervals=intervals, stages=stages, warnings=tuple(warnings))


def _prior(options: DesignOptions) -> Curve | None:
    if options.a50 is None or options.a90 is None:
        return None
    link = options.link or ("probit" if options.data == "signal" else "logit")
    x50, x90 = transformed([options.a50, options.a90], options.log_size).tolist()
    middle, high = LINKS[link].quantile(0.5), LINKS[link].quantile(0.9)
    slope = (high - middle) / (x90 - x50)
    return Curve(link, options.log_size, middle - slope * x50, slope, ((0.0, 0.0), (0.0, 0.0)))


def _flaw_sizes(prior: Curve, flaws: int, options: DesignOptions) -> Floats:
    assert options.a50 and options.a90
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


def _specimens(
    sizes: Floats, blanks: int, options: DesignOptions, random: np.random.Generator
) -> tuple[tuple[Specimen, ...], tuple[HiddenRepeat, ...]]:
    """The specimens in the order of their labels, and the repeats among them."""
    count = len(sizes) + blanks
    labels = blind_trial.random_labels(count + options.hidden_repeats, random)
    flaws = zip(labels, sizes.tolist(), _secondary_values(len(sizes), options), strict=False)
    specimens = [Specimen(*each) for each in flaws]
    specimens += [Specimen(label, 0.0) for label in labels[len(sizes) : count]]
    repeats: tuple[HiddenRepeat, ...] = ()
    if options.a50 and options.a90:
        repeats = blind_trial.hidden_repeats(specimens, labels[count:], options.a50, options.a90)
    return tuple(sorted(specimens, key=lambda each: each.label)), repeats


def _secondary_values(count: int, options: DesignOptions) -> list[float | None]:
    """The levels take turns along the rising sizes, which keeps the two uncorrelated."""
    levels = options.secondary_levels or (None,)
    return [levels[place % len(levels)] for place in range(count)]


def _training_set(sizes: Floats, options: DesignOptions) -> tuple[Specimen, ...]:
    """Flaws from the largest size down, and then one blank. Their labels have a digit in them."""
    flaws = options.training - (options.training > 1)
    chosen = np.quantile(sizes, np.linspace(1, 0.25, flaws), method="nearest").tolist()
    values = [*zip(chosen, _secondary_values(flaws, options), strict=True), (0.0, None)]
    return tuple(Specimen(f"T{n + 1}", *each) for n, each in enumerate(values[: options.training]))


def _warnings(plan: DesignResult, pods: Floats, options: DesignOptions) -> Iterator[str]:
    fewest = FEWEST_SITES[options.data]
    for name, count, least in (
        ("flaws", plan.flaws, fewest),
        ("blanks", plan.blanks, fewest),
        ("inspectors", len(plan.assignments), FEWEST_INSPECTORS),
        ("replicates of each size", options.replicates, 3),
        ("training specimens", options.training, 1),
    ):
        if count < least:
            yield f"The guidebook asks for {least} or more {name}; this plan has {count}."
    if pods[0] > 0.1 or pods[-1] < 0.95:
        yield (
            f"The prior POD runs only from {pods[0]:.0%} to {pods[-1]:.0%} over these sizes, short "
            "of 3% to 97%. Widen the range, or try --log-size."
        )
    if (levels := len(options.secondary_levels)) > options.replicates:
        yield (
            f"There are {levels} values of the secondary parameter and only {options.replicates} "
            f"flaws of each size, so no size is made at every value. Give --replicates {levels}."
        )
