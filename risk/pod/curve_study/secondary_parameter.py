"""Whether POD depends on a second flaw parameter, such as aspect ratio (NASA/TM-20220013822).

The guidebook's section 3.3 asks that the parameter vary independently of size, and its section
5.1 lets the flaw size be reported for a given value of it. The parameter enters each inspector's
model as one more linear term.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ....schemas.findings import Finding, with_findings
from ...arrays import Floats
from ..curve import Axis, transformed
from .design_checks import status_of
from .inspector import supported
from .model import Model, NoFitError
from .results import DesignCheck, PodResult, SecondaryLevel, SecondaryParameter
from .study_size import detectable_size

_HIGHEST_CORRELATION, _INSEPARABLE = 0.5, 0.999


def with_secondary(result: PodResult, model: Model[Any, Any], by_site: Floats) -> PodResult:
    """Add the parameter's analysis, its design check and any warning."""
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
        found = SecondaryParameter(name, correlation, reason=str(error))
        findings.append(Finding.warning("pod.secondary_unknown", name=name, why=error.finding))
    else:
        found = SecondaryParameter(name, correlation, p_value, levels)
        if p_value <= 0.05:
            findings.append(Finding.warning("pod.secondary_matters", name=name))
    checks = (*result.design_checks, _independence(correlation))
    return with_findings(replace(result, secondary=found, design_checks=checks), findings)


def _test_effect(
    model: Model[Any, Any], by_site: Floats, tested: Floats
) -> tuple[float, tuple[SecondaryLevel, ...]]:
    """The likelihood ratio test's p-value, and the sizes at the lowest, median and top values."""
    axis = Axis.spanning(tested, log=False)
    values = np.unique(np.quantile(tested, [0, 0.5, 1], method="lower"))
    gains, by_inspector = [], []
    for flaws in (each.flaws for each in model.data):
        positions = axis.position(by_site[flaws.sites])
        if np.ptp(positions) == 0:
            raise NoFitError("pod.secondary_constant")
        gain, size_at = model.fit(flaws).with_secondary(flaws, positions)
        gains.append(gain)
        by_inspector.append([supported(size_at(w), flaws) for w in axis.position(values).tolist()])
    levels = tuple(
        SecondaryLevel(value, detectable_size(sizes, model.options), sizes)
        for value, sizes in zip(values.tolist(), zip(*by_inspector, strict=True), strict=True)
    )
    return float(special.chdtrc(len(gains), max(sum(gains), 0.0))), levels


def _independence(r: float | None) -> DesignCheck:
    status = status_of(r is not None and abs(r) <= _HIGHEST_CORRELATION)
    found = "it does not vary" if r is None else f"its correlation with size is {r:.2f}"
    guidance = "varies independently of size (taken as a correlation within 0.5 of zero)"
    return DesignCheck("secondary parameter", (), status, r, found, guidance)
