"""A case and its causes of failure, in words."""

from ...schemas.fracture.case import Case, Inspection, Pod
from ...schemas.fracture.quantities import PARAMETERS, Distribution
from .kernel import lanes
from .results import CaseSummary, Input
from .variables import Quantity, name_of, quantities

CAUSES = {lanes.DEPTH: "depth", lanes.TOUGHNESS: "toughness", lanes.NET_SECTION: "net section"}


def summary_of(case: Case) -> CaseSummary:
    """The case, as a report lists it."""
    inputs = [
        Input(key=name_of(each.key), value=_in_words(each.value), drawn=_drawn(each))
        for each in quantities(case)
        if each.is_epistemic
        or not (each.key[0] == "loads" or isinstance(each.parent, Distribution))
    ]
    if place := case.location:
        shape = ", times a cosine around the part" if place.around == "cosine" else ""
        factors = f"a factor of {min(place.factors):g} to {max(place.factors):g}{shape}"
        value = f"{factors}, on {', '.join(place.scales)}"
        inputs.append(Input(key="location", value=value, drawn="per flaw"))
    loads = [
        {key: _in_words(value) for key, value in load if key in load.model_fields_set}
        for load in case.loads
    ]
    form, cracks = case.material.threshold_form, case.geometry.cracks
    return CaseSummary(
        title=case.case.title,
        units=case.case.units,
        geometry=case.geometry.kind + (" with two cracks" if cracks == 2 else ""),
        law=case.material.law + (f" with the version {form} threshold" if form else ""),
        inspection=_inspection(case.inspection),
        inputs=tuple(inputs),
        loads=tuple(loads),
        assumptions=case.case.assumptions,
    )


def _in_words(value: str | float | Distribution) -> str:
    if not isinstance(value, Distribution):
        return value if isinstance(value, str) else f"{value:g}"
    if value.distribution == "exceedance":
        points = zip(value.sizes, value.exceedance, strict=True)
        return "exceedance: " + ", ".join(f"{count:g} at {size:g}" for size, count in points)
    given = [key for key in PARAMETERS[value.distribution] if key in value.model_fields_set]
    words = [
        f"{key} {each:g}" if isinstance(each := getattr(value, key), float) else f"{key} uncertain"
        for key in given
    ]
    return f"{value.distribution.replace('_', ' ')}: {', '.join(words)}"


def _drawn(quantity: Quantity) -> str:
    if quantity.is_epistemic:
        return "per outer realization"
    if not isinstance(quantity.value, Distribution):
        return "fixed"
    return "per flaw" if quantity.key[-1] in ("size", "aspect") else "per part"


def _inspection(inspection: Inspection | None) -> str:
    if inspection is None:
        return "none"
    times = []
    if inspection.before_service:
        times.append(f"before service ({_curve(inspection.pod)}; {inspection.on_find})")
    if inspection.interval:
        curve = _curve(inspection.service_pod or inspection.pod)
        action = inspection.service_on_find or inspection.on_find
        times.append(f"at intervals of {inspection.interval:,} in service ({curve}; {action})")
    allowed = f"; finds up to {inspection.allowable_size:g} stay" * bool(inspection.allowable_size)
    return " and ".join(times) + allowed if times else "none"


def _curve(pod: Pod) -> str:
    if pod.link is None:
        points = zip(pod.sizes, pod.probabilities, strict=True)
        return "POD " + ", ".join(f"{chance:g} at {size:g}" for size, chance in points)
    return f"{pod.link} POD in {'log size' if pod.log_size else 'size'}"
