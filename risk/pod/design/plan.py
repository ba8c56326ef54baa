"""Plans a Standard NDE study (NASA/TM-20220013822), or a demonstration (ASNT, 3.4 and 4.2)."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, pairwise
from typing import Any, Literal

import numpy as np
from scipy import special

from ....schemas.findings import Finding, InputError, findings_field, with_findings
from ....schemas.pod.options import DesignOptions, with_fixes
from ...arrays import Floats
from ..curve import LINKS, Curve, evenly_spaced, points_on, scale_name, transformed
from ..curve_study.design_checks import MIN_INSPECTORS, MIN_SITES, overlap
from ..demonstration import maximum_probability, trials_needed
from . import blinding
from .blinding import Assignment, HiddenRepeat, Specimen

# The guidebook gives the hit/miss range. For signals it asks only that the sizes straddle the
# threshold's size without going far beyond; this range puts a90 near the middle.
_POD_RANGE = {"hitmiss": (0.03, 0.97), "signal": (0.03, 0.99999)}
_SIMULATED_STUDIES = 1000
# A demonstration's nominal sizes in each interval, its stages of extension, and its limit.
_SIZES_PER_INTERVAL, _STAGES, _MAX_FLAWS = 5, 6, 4_000


@dataclass(frozen=True)
class NominalSize:
    """A planned flaw size and its count. `prior_pod` is None if there is no prior curve."""

    size: float
    flaws: int
    prior_pod: float | None


@dataclass(frozen=True)
class PlannedInterval:
    """A planned size interval. `chance_of_passing` is for the first stage, and needs a prior."""

    lower: float
    upper: float
    flaws: int
    chance_of_passing: float | None


@dataclass(frozen=True)
class Stage:
    """One stage of a demonstration: after `trials` trials, an interval passes with up to `misses`.

    With more misses, testing continues unless they exceed `continue_up_to`, which is None if there
    is no stopping rule.
    """

    trials: int
    misses: int
    continue_up_to: int | None


@dataclass(frozen=True)
class DesignResult:
    """The plan of a study. It shows which specimens are flawed: keep it from the inspectors.

    Attributes
    ----------
    analysis, method, units, seed
        How the plan was made, and the seed that repeats it.
    warnings, options, files
        As in `PodResult`.
    prior, points
        The expected `Curve`, and (size, POD) pairs on it. A demonstration may have neither.
    flaws, blanks, sizes
        The numbers of flaws and of unflawed sites, and the flaws of each nominal size.
    expected_overlap, expected_evenness : float or None
        By the prior, the shares of flaws from the smallest hit to the largest miss, and of misses.
    specimens, assignments
        Each specimen's label and size, and the labels in the order that each inspector gets them.
    training, hidden_repeats
        Specimens for practice, and the second labels of those that are inspected twice.
    intervals, stages
        Of a demonstration: the flaws in each interval, and the counts that pass or continue.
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
    findings: tuple[Finding, ...] = findings_field()


def design_study(
    *, options: DesignOptions, roster: Mapping[str, Sequence[str]] | None = None
) -> DesignResult:
    """Propose flaw sizes, random labels, the inspectors, and a random order for each of them.

    Parameters
    ----------
    options : DesignOptions
        The kind of study, and its expected a50 and a90 or its size intervals.
    roster : mapping of facilities to their inspectors' names, optional
        Up to 7 inspectors are drawn from each of up to 7 facilities ([1]_, appendix C).

    Returns
    -------
    DesignResult

    Raises
    ------
    InputError
        If no plan meets the options, or the roster is empty.

    Notes
    -----
    Sizes are evenly spaced from 3% POD on the expected curve to 97% [1]_, or to 99.999% for
    signals. Each interval of a demonstration gets the fewest flaws that `demonstrate` can pass.

    References
    ----------
    .. [1] NASA/TM-20220013822, sections 3.3, 3.4 and 4.

    Examples
    --------
    >>> from ndescope.risk.pod import DesignOptions, design_study
    >>> plan = design_study(options=DesignOptions(data="demonstration", edges=[1, 2, 3]))
    >>> [interval.flaws for interval in plan.intervals], plan.blanks
    ([29, 29], 58)
    """
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    # Separate streams, so that a change of roster leaves the specimens' labels as they were.
    for_labels, for_people, for_orders = np.random.default_rng(seed).spawn(3)
    prior, is_demonstration = _prior(options), options.data == "demonstration"
    if prior is None or is_demonstration:
        sizes = _demonstration_sizes(options)
    else:
        sizes = _curve_study_sizes(prior, options)
    blanks = options.blanks
    if blanks is None:
        blanks = MIN_SITES.get(options.data, len(sizes))
    specimens, repeats = _specimens(sizes, blanks, options, for_labels)
    people: Sequence[tuple[str | None, str]]
    if roster is None:
        people = [(None, str(number + 1)) for number in range(options.inspectors)]
    else:
        people = blinding.sample_inspectors(roster, for_people)
    labels = [each.label for each in specimens]
    if is_demonstration:
        # Each specimen goes to one inspector, so that every trial is of a different flaw.
        shares = np.array_split(for_orders.permutation(labels), min(len(people), len(labels)))
        orders = [tuple(share.tolist()) for share in shares]
    else:
        orders = blinding.distinct_orders(labels, repeats, len(people), for_orders)
    plan = DesignResult(
        analysis="design",
        method="ASNT recommended practice (1982)",
        units=options.units,
        seed=seed,
        warnings=(),
        prior=prior,
        points=points_on(prior, sizes[0], sizes[-1]) if prior else (),
        flaws=len(sizes),
        blanks=blanks,
        sizes=tuple(
            NominalSize(float(size), int(count), float(prior.pod(size)) if prior else None)
            for size, count in zip(*np.unique(sizes, return_counts=True), strict=True)
        ),
        expected_overlap=None,
        expected_evenness=None,
        specimens=specimens,
        assignments=tuple(
            Assignment(name, facility, order)
            for (facility, name), order in zip(people, orders, strict=False)
        ),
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
    pods, scale = prior.pod(sizes), scale_name(options.log_size)
    simulated = np.random.default_rng(0).uniform(size=(_SIMULATED_STUDIES, len(sizes))) < pods
    return replace(
        with_findings(plan, _warnings(plan, pods, options)),
        method=f"NASA/TM-20220013822: even steps of {scale} size, from a {prior.link} prior",
        expected_overlap=float(np.mean([overlap(sizes, calls) for calls in simulated])),
        expected_evenness=float(1 - pods.mean()),
    )


def _as_demonstration(plan: DesignResult, sizes: Floats, options: DesignOptions) -> DesignResult:
    intervals, warnings = [], []
    for lower, upper in pairwise(options.edges):
        inside, chance = sizes[(sizes > lower) & (sizes <= upper)], None
        if prior := plan.prior:
            chance = float(special.bdtr(options.misses, len(inside), 1 - prior.pod(inside).mean()))
        intervals.append(PlannedInterval(lower, upper, len(inside), chance))
    if plan.blanks < plan.flaws:
        few = Finding.warning("pod_design.few_controls", controls=plan.blanks, flaws=plan.flaws)
        warnings.append(with_fixes(few, blanks=plan.flaws))
    if (chance := intervals[-1].chance_of_passing) is not None and chance < 0.5:
        unlikely = Finding.warning("pod_design.unlikely_to_pass", chance=chance)
        warnings.append(with_fixes(unlikely, misses=None))
    stages = tuple(_stages(options))
    return with_findings(replace(plan, intervals=tuple(intervals), stages=stages), warnings)


def _prior(options: DesignOptions) -> Curve | None:
    if options.a50 is None or options.a90 is None:
        return None
    link = options.link or ("probit" if options.data == "signal" else "logit")
    x50, x90 = transformed([options.a50, options.a90], options.log_size).tolist()
    middle, high = LINKS[link].quantile(0.5), LINKS[link].quantile(0.9)
    slope = (high - middle) / (x90 - x50)
    return Curve(link, options.log_size, middle - slope * x50, slope, ((0.0, 0.0), (0.0, 0.0)))


def _curve_study_sizes(prior: Curve, options: DesignOptions) -> Floats:
    assert options.a50 and options.a90
    flaws = options.flaws or MIN_SITES[options.data]
    low, high = (prior.size_at(pod) for pod in _POD_RANGE[options.data])
    largest = options.largest or high or options.a90
    smallest = options.smallest or low or options.a50 / 10
    if smallest >= largest:
        error = Finding.error("pod_design.empty_range", smallest=smallest, largest=largest)
        raise InputError(with_fixes(error, smallest=None, largest=None))
    if (count := flaws // options.replicates) < 3:
        error = Finding.error("pod_design.few_sizes", flaws=flaws, replicates=options.replicates)
        raise InputError(with_fixes(error, flaws=None, replicates=None))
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
    labels = blinding.random_labels(count + options.hidden_repeats, random)
    # Cycle the secondary levels through the sorted sizes, to keep them uncorrelated with size.
    specimens = [*map(Specimen, labels, sizes.tolist(), cycle(options.secondary_levels or [None]))]
    specimens += [Specimen(label, 0.0) for label in labels[len(sizes) : count]]
    repeats: tuple[HiddenRepeat, ...] = ()
    if options.a50 and options.a90:
        repeats = blinding.hidden_repeats(specimens, labels[count:], options.a50, options.a90)
    return tuple(sorted(specimens, key=lambda each: each.label)), repeats


def _training_set(sizes: Floats, options: DesignOptions) -> tuple[Specimen, ...]:
    """Flaws from the largest size down, and then one blank. Their labels have a digit in them."""
    flaws = options.training - (options.training > 1)
    chosen = np.quantile(sizes, np.linspace(1, 0.25, flaws), method="nearest").tolist()
    values = [*zip(chosen, cycle(options.secondary_levels or [None])), (0.0, None)]
    return tuple(Specimen(f"T{n + 1}", *each) for n, each in enumerate(values[: options.training]))


def _warnings(plan: DesignResult, pods: Floats, options: DesignOptions) -> Iterator[Finding]:
    for key, count, fewest in (
        ("flaws", plan.flaws, MIN_SITES[options.data]),
        ("blanks", plan.blanks, MIN_SITES[options.data]),
        ("inspectors", len(plan.assignments), MIN_INSPECTORS),
        ("replicates", options.replicates, 3),
        ("training", options.training, 1),
    ):
        if count < fewest:
            yield Finding.warning("pod_design.too_few", key=key, planned=count, fewest=fewest)
    if pods[0] > 0.1 or pods[-1] < 0.95:
        yield Finding.warning("pod_design.narrow_range", low=pods[0], high=pods[-1])
    if (levels := len(options.secondary_levels)) > options.replicates:
        many = Finding.warning("pod_design.many_levels", levels=levels, flaws=options.replicates)
        yield with_fixes(many, replicates=levels)


def _demonstration_sizes(options: DesignOptions) -> Floats:
    """The flaw sizes for every interval, kept away from its edges because real sizes will vary."""
    count = trials_needed(options.misses, options.reliability, options.confidence)
    if (total := count * (len(options.edges) - 1)) > _MAX_FLAWS:
        error = Finding.error("pod_design.too_many_flaws", flaws=total, most=_MAX_FLAWS)
        raise InputError(with_fixes(error, reliability=None, edges=None))
    shares = np.resize((np.arange(_SIZES_PER_INTERVAL) + 0.5) / _SIZES_PER_INTERVAL, count)
    sizes = [lower + shares * (upper - lower) for lower, upper in pairwise(options.edges)]
    return np.sort([float(f"{size:.10g}") for size in np.concatenate(sizes)])


def _stages(options: DesignOptions) -> Iterator[Stage]:
    """The counts that pass, and the stopping rule at each."""
    needed = partial(trials_needed, reliability=options.reliability, confidence=options.confidence)
    for allowed in range(options.misses, options.misses + _STAGES):
        trials, most = needed(allowed), allowed
        while options.stop_below and most < trials:
            further = needed(most + 1) - trials
            if maximum_probability(trials - most - 1, trials, further) < options.stop_below:
                break
            most += 1
        yield Stage(trials, allowed, most if options.stop_below else None)
