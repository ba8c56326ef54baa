"""Formats POD results for the terminal, and formats numbers for both it and the HTML report."""

from collections.abc import Sequence
from decimal import Decimal

from ...risk.pod import DemonstrationResult, DesignResult, PodResult
from ...schemas.findings import notes_in
from ...schemas.wording import counted, percent, printable, significant

AnyResult = PodResult | DemonstrationResult | DesignResult


def summary(result: AnyResult) -> str:
    if isinstance(result, PodResult):
        lines = _curves(result)
    elif isinstance(result, DemonstrationResult):
        lines = _demonstration(result)
    else:
        lines = _design(result)
    lines += [f"Warning: {warning}" for warning in result.warnings]
    lines += [f"Note: {note}" for note in notes_in(result.findings)]
    return "\n".join(map(printable, lines))


def _curves(result: PodResult) -> list[str]:
    rows = [
        (
            each.name,
            *(size_text(size) for size in (each.a50, each.a90, each.a90_95)),
            chance_text(each.false_calls.probability) if each.false_calls else "not tested",
        )
        for each in result.inspectors
    ]
    lines = [
        f"Model: {result.model}. Data: {counted(result.flaws, 'flaw')}, "
        f"{counted(result.blanks, 'unflawed site')}."
        + (f" Units: {result.units}." if result.units else ""),
        f"Bound: {result.bound}, {result.bound_method}.",
        *_table(("Inspector", "a50", "a90", "a90/95", "False calls"), rows),
        *(f"{each.name}: {each.reason}" for each in result.inspectors if each.reason),
    ]
    if spread := result.spread:
        lines.append(
            f"Standard NDE flaw size: {size_text(result.standard_flaw_size, result.units)} "
            f"({percent(spread.coverage, 6)} of inspectors, "
            f"{percent(spread.confidence, 6)} confidence)"
        )
    elif len(result.inspectors) > 1:
        lines.append(f"Standard NDE flaw size: none. {result.reason}")
    if result.cautious_method:
        lines.append(
            f"A more cautious size is {size_text(result.cautious_size, result.units)}, from "
            f"{result.cautious_method}."
        )
    if result.secondary:
        lines += [
            f"Where {result.secondary.name} is {level.value:g}, the size is "
            f"{size_text(level.detectable_size, result.units)}."
            for level in result.secondary.levels
        ]
    if unmet := [check.name for check in result.design_checks if check.status == "not_met"]:
        lines.append(f"Guidebook design checks not met: {', '.join(unmet)}.")
    return lines


def _demonstration(result: DemonstrationResult) -> list[str]:
    rows = [
        (
            f"{given_size(each.lower)} to {given_size(each.upper)}",
            f"{each.hits} of {each.trials}",
            percent(each.pod_lower, 5),
            "yes" if each.certified else "no",
            str(each.further_trials),
        )
        for each in result.intervals
    ]
    level = f"{percent(result.reliability, 6)} POD with {percent(result.confidence, 6)} confidence"
    return [
        f"Method: {result.method}.",
        *_table(("Interval", "Found", "Lower bound", "Certified", "More trials"), rows),
        f"{counted(result.controls, 'control specimen')}, "
        f"{counted(result.false_calls, 'false call')}.",
        f"{level} is shown from size {given_size(result.detectable_size, result.units)}."
        if result.certified
        else f"{level} is not shown. {result.reason}",
        *["The record of equipment and personnel is incomplete: see the report, and --record."]
        * bool(result.record_gaps),
    ]


def _design(result: DesignResult) -> list[str]:
    return [
        f"Make {result.flaws} flaws of {len(result.sizes)} sizes, from {result.sizes[0].size:g} to "
        f"{given_size(result.sizes[-1].size, result.units)}, with "
        f"{counted(result.blanks, 'blank')} and "
        f"{counted(len(result.training), 'training specimen')}, for "
        f"{counted(len(result.assignments), 'inspector')}. The seed is {result.seed}.",
        "Inspectors may see orders.csv and training.csv. Keep the other files from them, because "
        "they show the sizes.",
    ]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
    return ["", *lines, ""]


def size_text(size: float | None, units: str | None = None) -> str:
    """An estimate, to four digits. Trailing zeros stay, so that a column lines up."""
    return "none" if size is None else f"{Decimal(f'{size:.3e}'):f} {units or ''}".strip()


def given_size(size: float | None, units: str | None = None) -> str:
    """A size that the user chose, unrounded."""
    return "none" if size is None else f"{significant(size, 10)} {units or ''}".strip()


def chance_text(probability: float | None) -> str:
    if probability is None:
        return "none"
    return "under 0.001%" if probability < 1e-5 else percent(probability)


def size_title(units: str | None) -> str:
    return f"Flaw size ({units})" if units else "Flaw size"
