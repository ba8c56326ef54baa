"""Runs a POD study: fits each inspector, compares models, and finds the detectable flaw size."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ....schemas.findings import Finding, with_findings
from ....schemas.pod.options import with_fixes
from ...arrays import Floats
from ..curve import Axis, transformed
from . import results
from .design_checks import MIN_INSPECTORS, design_checks, independence_check
from .model import Fit, Model, NoFitError, analyse_inspector, supported, supported_a90_95
from .study_size import detectable_size, inspector_spread, larger_than, outliers, with_cautious_size

# The data cannot rule out a model whose deviance is within this of the chosen model's.
_PLAUSIBLE = 4.0
# This much extra deviance is strong evidence against a model, by the usual reading of AIC.
_CLEARLY_WORSE = 10.0
# The lowest coverage of inspectors that NASA/TM-20220013822 allows, in its section 5.0.
_MIN_COVERAGE = 0.8
# Beyond this correlation, a secondary parameter's effect cannot be told from that of size.
_INSEPARABLE = 0.999


def analyse(model: Model[Any, Any], secondary: Floats | None = None) -> results.PodResult:
    """Analyse a hit/miss or signal study. `secondary` has a second flaw parameter, by site."""
    options, data = model.options, model.data
    alternatives, models = tuple(other_methods(model)), _rank_competitors(model)
    inspectors = _flag_outliers([analyse_inspector(model, each) for each in data])
    for index, each in enumerate(data):
        others = [other.a90_95[index] for other in alternatives if other.plausible]
        inspectors[index] = with_cautious_size(inspectors[index], each.flaws, others, options)
    sizes = [each.a90_95 for each in inspectors]
    size, spread = detectable_size(sizes, options), inspector_spread(sizes, options)
    larger = None if size is None else larger_than(size, alternatives)
    reasons = [] if size is not None else _why_no_size(inspectors)
    result = results.PodResult(
        analysis=model.analysis,
        model=model.name,
        bound=options.chosen_bound,
        bound_method=model.bound_methods[options.chosen_bound],
        units=options.units,
        detectable_size=size,
        standard_flaw_size=size if spread else None,
        reason=" ".join(map(str, reasons)) or None,
        warnings=(),
        spread=spread,
        flaws=max(each.flaws for each in inspectors),
        blanks=max(each.blanks.site_count for each in data),
        design_checks=design_checks(model, inspectors),
        models=models,
        options=options.model_dump(mode="json"),
        inspectors=tuple(inspectors),
        cautious_size=larger.detectable_size if larger else size,
        cautious_method=larger.method if larger else None,
        alternatives=alternatives,
    )
    result = with_findings(result, [*reasons, *_inspector_warnings(inspectors), *_warnings(result)])
    return result if secondary is None else _with_secondary(result, model, secondary)


def other_methods(model: Model[Any, Any]) -> Iterator[results.Alternative]:
    """Compute the detectable size by each alternative method, stopping if one cannot be fitted."""
    with suppress(NoFitError):
        chosen = _log_likelihood(model.fit_all())
        for method, other in model.alternatives().items():
            fits, deviance = other.fit_all(), None
            if other.options.log_size != model.options.log_size:
                deviance = 2 * (chosen - _log_likelihood(fits))
            sizes = tuple(
                supported_a90_95(fit, each.flaws, other.options.chosen_bound)
                for fit, each in zip(fits, model.data, strict=True)
            )
            plausible, size = (deviance or 0) <= _PLAUSIBLE, detectable_size(sizes, model.options)
            curves = tuple(fit.curve for fit in fits)
            yield results.Alternative(method, deviance, plausible, size, sizes, curves)


def _rank_competitors(model: Model[Any, Any]) -> tuple[results.ModelComparison, ...]:
    fitted = {}
    for other in model.competitors():
        with suppress(NoFitError):
            fitted[other.name] = other.fit_all()
    best = max(map(_log_likelihood, fitted.values()), default=0.0)
    ranked = []
    for name, fits in sorted(fitted.items(), key=lambda item: -_log_likelihood(item[1])):
        pairs = zip(fits, model.data, strict=True)
        a90s = [supported(fit.curve.size_at(0.9), each.flaws) for fit, each in pairs]
        largest = max(filter(None, a90s)) if all(a90s) else None
        deviance = 2 * (best - _log_likelihood(fits))
        ranked.append(results.ModelComparison(name, name == model.name, deviance, largest))
    return tuple(ranked)


def _log_likelihood(fits: Sequence[Fit]) -> float:
    return sum(fit.log_likelihood for fit in fits)


def _flag_outliers(inspectors: list[results.Inspector]) -> list[results.Inspector]:
    for index in outliers([each.a90_95 for each in inspectors]):
        findings = (*inspectors[index].findings, Finding.warning("pod.outlier"))
        inspectors[index] = with_findings(replace(inspectors[index], outlier=True), findings)
    return inspectors


def _why_no_size(inspectors: Sequence[results.Inspector]) -> list[Finding]:
    if len(inspectors) == 1:
        return [each for each in inspectors[0].findings if each.severity == "concern"]
    names = [each.name for each in inspectors if each.a90_95 is None]
    return [Finding.concern("pod.inspectors_without_size", names=names)]


def _inspector_warnings(inspectors: Sequence[results.Inspector]) -> Iterator[Finding]:
    """Each warning once, with the names of all to whom it applies."""
    names = defaultdict(list)
    for each in inspectors:
        for finding in each.findings:
            if finding.severity == "warning":
                names[finding].append(each.name)
    for finding, who in names.items():
        named = Finding.warning("pod.of_inspectors", names=who, finding=finding)
        yield replace(named, fixes=finding.fixes) if len(inspectors) > 1 else finding


def _warnings(result: results.PodResult) -> Iterator[Finding]:
    for each in result.models:
        if each.chosen and (deviance := each.deviance_above_best) > _CLEARLY_WORSE:
            yield Finding.warning("pod.better_model", best=result.models[0].model, by=deviance)
    for other in result.alternatives if result.detectable_size is not None else ():
        if other.plausible and other.detectable_size is None:
            yield Finding.warning("pod.alternative_without_size", method=other.method)
    if result.spread and (count := len(result.inspectors)) < MIN_INSPECTORS:
        few = Finding.warning("pod.few_inspectors", inspectors=count, fewest=MIN_INSPECTORS)
        yield with_fixes(few, repeats=True)
    if result.spread and (coverage := result.spread.coverage) < _MIN_COVERAGE:
        yield with_fixes(Finding.warning("pod.low_coverage", coverage=coverage), coverage=0.9)


def _with_secondary(
    result: results.PodResult, model: Model[Any, Any], by_site: Floats
) -> results.PodResult:
    """Add the effect of a second flaw parameter, such as aspect ratio, as one more linear term.

    The guidebook's section 5.1 lets the flaw size be reported for a given value of it.
    """
    flaws = max((each.flaws for each in model.data), key=lambda flaws: flaws.site_count)
    x = transformed(flaws.sizes[flaws.first_rows], model.options.log_size)
    tested = by_site[flaws.sites[flaws.first_rows]]
    correlation = float(np.corrcoef(x, tested)[0, 1]) if np.ptp(x) and np.ptp(tested) else None
    name, findings = getattr(model.options, "secondary", None) or "parameter", [*result.findings]
    try:
        if correlation is None or abs(correlation) > _INSEPARABLE:
            raise NoFitError("pod.secondary_follows_size")
        p_value, levels = _test_effect(model, by_site, tested)
    except NoFitError as error:
        found = results.SecondaryParameter(name, correlation, reason=str(error))
        findings.append(Finding.warning("pod.secondary_unknown", name=name, why=error.finding))
    else:
        found = results.SecondaryParameter(name, correlation, p_value, levels)
        if p_value <= 0.05:
            findings.append(Finding.warning("pod.secondary_matters", name=name))
    checks = (*result.design_checks, independence_check(correlation))
    return with_findings(replace(result, secondary=found, design_checks=checks), findings)


def _test_effect(
    model: Model[Any, Any], by_site: Floats, tested: Floats
) -> tuple[float, tuple[results.SecondaryLevel, ...]]:
    """The likelihood ratio test's p-value, and the sizes at the lowest, median and top values."""
    axis = Axis.spanning(tested, log=False)
    values = np.unique(np.quantile(tested, [0, 0.5, 1], method="lower"))
    deviance_drops, by_inspector = [], []
    for flaws in (each.flaws for each in model.data):
        positions = axis.position(by_site[flaws.sites])
        if np.ptp(positions) == 0:
            raise NoFitError("pod.secondary_constant")
        drop, size_at = model.fit(flaws).with_secondary(flaws, positions)
        deviance_drops.append(drop)
        by_inspector.append([supported(size_at(w), flaws) for w in axis.position(values).tolist()])
    levels = tuple(
        results.SecondaryLevel(value, detectable_size(sizes, model.options), sizes)
        for value, sizes in zip(values.tolist(), zip(*by_inspector, strict=True), strict=True)
    )
    return float(special.chdtrc(len(deviance_drops), max(sum(deviance_drops), 0.0))), levels
