"""Each step that shapes a source's rows, as a sentence for the report and for `check`."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..wording import quote, quoted
from .sources import Source
from .study_file import Study


@dataclass(frozen=True)
class ShapingStep:
    """One step taken on the rows of `source`. `expression` is the user's own, if it has one."""

    source: str
    what: str
    expression: str | None = None


def shaping_steps(study: Study) -> tuple[ShapingStep, ...]:
    """The steps of each source, in the order in which they are taken."""
    return tuple(
        ShapingStep(source.path or source.table or f"query {number}", *step)
        for number, source in enumerate(study.sources, start=1)
        for step in _steps(source, study)
    )


def _steps(source: Source, study: Study) -> Iterator[tuple[str, str | None]]:
    yield from ((sentence, None) for sentence in _rearrangements(source, study))
    for name, expression in source.computed.items():
        yield f"The column {quote(name)} is computed from each row.", expression
    if source.limits:
        yield "A row is a rejection if its readings meet this condition.", source.limits.reject
        if source.limits.report:
            yield "Otherwise it is reportable if they meet this one.", source.limits.report
        sentence = "Any other row passes, unless a reading or a limit is blank."
        if study.fields.get("result"):
            sentence += " Where the row also states a result, the worse of the two stands."
        yield sentence, None
    if names := study.fields.get("post_hone_result"):
        yield f"A value under {quoted(names, last='or')} is a reinspection after honing.", None


def _rearrangements(source: Source, study: Study) -> Iterator[str]:
    if not source.header:
        yield "The table has no header, so its columns are known by their numbers."
    if source.empty:
        yield f"A cell that holds only {quoted(source.empty, last='or')} is taken as empty."
    if source.fill_down:
        yield f"A blank under {quoted(source.fill_down, last='or')} takes the value above it."
    name, value = quote(source.name_column), quote(source.value_column)
    if source.layout == "form":
        yield "Each file or sheet is one form. Its labelled cells hold for every row of its table."
        if not study.fields.get("form_id"):
            yield "The names of the file and the sheet serve as the form's id."
    for block in source.blocks:
        stages = {"initial": "first inspections", "post_hone": "reinspections after honing"}
        yield (
            f"The table under {quote(block.under)} on each form holds "
            f"{stages.get(block.stage or '', 'more of its records')}. Its columns win over the "
            "form's labels."
        )
    if source.layout == "long":
        yield (
            f"Each row gives one answer of a record: its name under {name}, and its value under "
            f"{value}."
        )
    if source.grid_columns:
        yield (
            f"Each filled cell under {quoted(source.grid_columns, last='or')} becomes a row, with "
            f"its heading under {name} and its content under {value}."
        )
    for lookup in source.lookups:
        keys = " and ".join(
            f"the same {quote(ours)}" if ours == theirs else f"its {quote(ours)} as {quote(theirs)}"
            for ours, theirs in lookup.on.items()
        )
        unmatched = "gains blanks" if lookup.optional else "would have stopped the run"
        yield (
            f"Each row gains the columns of the one row in {lookup.name} that has {keys}. "
            f"A row with no match {unmatched}."
        )
