"""A case and its causes of failure, in words."""

from collections.abc import Iterator

from ...schemas.fracture.case import Case, Inspection, Pod
from ...schemas.fracture.loads import Load
from ...schemas.fracture.quantities import PARAMETERS, Distribution
from ...schemas.wording import counted
from .distributions import median
from .doubts import UNITS, rate_in_words
from .geometries import solution_for
from .kernel import lanes
from .rainflow import count_cycles
from .results import CaseSummary, Input
from .variables import DECIBELS, Quantity, name_of, quantities

CAUSES = {lanes.DEPTH: "depth", lanes.TOUGHNESS: "toughness", lanes.NET_SECTION: "net section"}
_ON_FIND = {"scrap": "a part with a find is scrapped", "repair": "each find is repaired"}


def summary_of(case: Case) -> CaseSummary:
    """The case, as a report lists it."""
    inputs = [
        Input(key=name_of(each.key), value=_in_words(each.value), drawn=_drawn(each, case))
        for each in quantities(case)
        if each.is_epistemic
        or not (each.key[0] == "loads" or isinstance(each.parent, Distribution))
    ]
    if place := case.location:
        shape = ", times a cosine around the part" if place.around == "cosine" else ""
        factors = f"a factor of {min(place.factors):g} to {max(place.factors):g}{shape}"
        value = f"{factors}, on {', '.join(place.scales)}"
        inputs.append(Input(key="location", value=value, drawn="per flaw"))
    if case.geometry.sizes:
        points = zip(case.geometry.sizes, case.geometry.factors, strict=True)
        value = ", ".join(f"{factor:g} at {size:g}" for size, factor in points)
        inputs.append(Input(key="geometry.factors", value=value, drawn="fixed"))
    solution = solution_for(case)
    form, cracks = case.material.threshold_form, case.geometry.cracks
    return CaseSummary(
        title=case.case.title,
        units=case.case.units,
        geometry=case.geometry.kind + (" with two cracks" if cracks == 2 else ""),
        law=case.material.law + (f" with the version {form} threshold" if form else ""),
        inspection=_inspection(case.inspection),
        inputs=tuple(inputs),
        loads=tuple(map(_load, case.loads)),
        assumptions=case.case.assumptions,
        choices=tuple(choices_in(case)),
        geometry_title=solution.title + (", on both sides" if cracks == 2 else ""),
        size_names=tuple(filter(None, (solution.size_name, solution.length_name))),
    )


def choices_in(case: Case) -> Iterator[str]:
    """How the case treats each matter whose default can understate the risk."""
    solution, scatter, inspection = solution_for(case), case.scatter, case.inspection
    if solution.has_hole:
        loaded = any(x.has("static_bearing") or x.has("alternating_bearing") for x in case.loads)
        yield "The bolt bears on the hole." if loaded else "The hole is open: no bolt loads it."
    if solution.beyond_wall and case.geometry.failure_depth is None:
        grows = case.geometry.breakthrough == "grows"
        fate = "grows on" if grows else "counts as failure"
        yield f"A crack that breaks through the wall {fate}."
    if scatter.decibels != 0 or case.deterministic.decibels:
        whole = scatter.applies_to == "whole"
        yield (
            "The load level scales "
            f"{'the whole cycle' if whole else 'the alternating stresses only'}."
        )
    if isinstance(scatter.decibels, Distribution):
        afresh = scatter.drawn == "mission"
        yield (
            "Each mission has its own load level."
            if afresh
            else "Each part keeps one load level for life."
        )
    if inspection and (inspection.interval or inspection.target_pof):
        yield (
            "Misses last: a flaw has one draw against the POD curve for life."
            if inspection.misses == "lasting"
            else "Misses are independent: each inspection is a new chance to find a flaw."
        )
    if residual := median(case.residual.stress):
        yield (
            f"A residual stress of {residual:+g} {UNITS[case.case.units].stress} acts on the crack."
        )
    yield rate_in_words(case)


def _load(load: Load) -> dict[str, str]:
    given = load.model_fields_set - {"gives"}
    words = {key: _in_words(value) for key, value in load if key in given}
    if load.spectrum:
        words["gives"] = ", ".join(f"{kind} x {share:g}" for kind, share in load.gives if share)
        words["cycles"] = f"{len(count_cycles(load.history).number):,}"
        words["sha256"] = load.history.sha256
    return words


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


def _drawn(quantity: Quantity, case: Case) -> str:
    if quantity.is_epistemic:
        return "per outer realization"
    if not isinstance(quantity.value, Distribution):
        return "fixed"
    if quantity.key == DECIBELS:
        return f"per {case.scatter.drawn}"
    return "per flaw" if quantity.key[-1] in ("size", "aspect") else "per part"


def _inspection(inspection: Inspection | None) -> str:
    if inspection is None:
        return "none"
    times = []
    if inspection.before_service:
        times.append(
            f"before service, with {_curve(inspection.pod)}, and {_ON_FIND[inspection.on_find]}"
        )
    if inspection.interval:
        curve = _curve(inspection.service_pod or inspection.pod)
        action = inspection.service_on_find or inspection.on_find
        times.append(
            f"every {counted(inspection.interval, 'mission')} in service, with {curve}, and "
            f"{_ON_FIND[action]}"
        )
    allowed = f". Finds up to {inspection.allowable_size:g} are accepted" * bool(
        inspection.allowable_size
    )
    return ". They are also inspected ".join(times) + allowed if times else "none"


def _curve(pod: Pod) -> str:
    if pod.link is None:
        points = zip(pod.sizes, pod.probabilities, strict=True)
        return "a POD of " + ", ".join(f"{chance:g} at {size:g}" for size, chance in points)
    return f"a {pod.link} POD curve in {'the logarithm of size' if pod.log_size else 'size'}"
