"""Writes the draft's `[[sources]]`, with their shaping, and its `[[rulings]]`."""

from collections.abc import Iterable, Iterator

import polars as pl

from ...schemas.fields import LIST_FIELDS, fold
from ...schemas.wording import quote
from ..values import date_order_proofs, parse_dates
from .folder import Findings
from .made_columns import sql_name
from .match import Matches
from .piles import Pile
from .sources import Keys, SourceSeen
from .survey import TABLE
from .ticket_log import TicketLogSeen
from .toml_lines import comment, listed, toml, toml_expression, toml_key


def source_lines(source: SourceSeen, findings: Findings, matches: Matches) -> Iterator[str]:
    """One source and the tables under it."""
    first, piles = source.records[0], [records.pile for records in source.records]
    yield "[[sources]]"
    yield from _key_lines({**findings.options.model_dump(exclude_defaults=True), **source.keys})
    if findings.options.header and not first.pile.has_header:
        yield "header = false  # GUESS: the first line looks like a record"
    yield from _layout(piles)
    if empty := _spellings_of_empty(source, matches):
        yield f"empty = {toml(empty)}  # GUESS: these stand for an empty cell"
    if filled := _each_once(name for pile in piles for name in pile.shape.fill_down):
        yield f"fill_down = {toml(filled)}  # GUESS: filled only on the first row of each part"
    if any(map(needs_date_order, piles)) and not findings.options.date_order:
        yield '# date_order = "mdy"  # TODO: "mdy" if 03/04/2022 is in March, "dmy" if in April'
    if "url_env" in source.keys:
        edited = [s.name for s in matches.names_of("updated_at") if s.name in first.pile.sample]
        column = toml(edited[0] if edited else "...")
        yield f"# cursor = {column}  # TODO: when a row last changed; spares a full read each run"
    yield from _ignore(source, matches)
    for tie in first.ties:
        keys = {k: v for k, v in findings.places[tie.table].items() if k != "url_env"}
        pair = f"{{ {toml_key(tie.ours)} = {toml(tie.theirs)} }}"
        on = toml([tie.ours]) if fold(tie.ours) == fold(tie.theirs) else pair
        yield from ["", "[[sources.lookups]]", *_key_lines(keys)]
        yield f"on = {on}  # GUESS: each of its rows has a key of its own, which the records use"
    computed = {name: each for r in source.records for name, each in r.made.computed.items()}
    yield from ["", "[sources.computed]"] if computed else []
    for name, (expression, evidence) in computed.items():
        yield f"{toml_key(name)} = {toml_expression(expression)}  # GUESS: {evidence}"
    if first.made.reject:
        yield from ["", "[sources.limits]"]
        yield f"reject = {toml_expression(first.made.reject)}  # GUESS: at the limit is a rejection"
    elif first.made.reading:
        condition = toml_expression(f"{sql_name(first.made.reading)} >= ...")
        yield from ["", "# [sources.limits]  # TODO: if the reading decides the result"]
        yield f"# reject = {condition}  # TODO: the reading at which a feature is rejected"


def needs_date_order(pile: Pile) -> bool:
    """Whether a table has dates such as 03/04/2022, and none that says which is the day."""
    dated = [seen for seen in pile.names if seen.kind == "date"]
    values = pl.Series([value for seen in dated for value in seen.values], dtype=pl.String)
    if (
        not parse_dates(values, order=None, timezone="UTC")["remedy"]
        .str.contains("date_order")
        .any()
    ):
        return False
    texts = values.to_frame("text").with_columns(table=0)
    if not (pile.is_form or pile.shape.long_columns) and len(pile.places) > 1:
        columns = (pile.sample[seen.name] for seen in dated if seen.name in pile.sample)
        each = (pile.sample.select(table=pl.col(TABLE), text=column) for column in columns)
        texts = pl.concat([pl.DataFrame(schema={"table": pl.String, "text": pl.String}), *each])
    proofs = date_order_proofs(texts.drop_nulls().unique())
    return bool((proofs["dmy"] == proofs["mdy"]).any())


def ticket_log_lines(log: TicketLogSeen, findings: Findings) -> Iterator[str]:
    """A word that does not plainly clear a rejection is never taken to."""
    yield "[[rulings]]  # GUESS: it is a log of tickets"
    yield from _key_lines(findings.places[log.pile])
    for decision, spellings in log.words.items():
        if spellings:
            yield f"{decision} = {toml(spellings)}  # GUESS: under {quote(log.fields['decision'])}"
        else:
            yield f"# {decision} = []  # TODO"
    if log.unclear:
        unclear = listed(map(quote, log.unclear))
        yield from comment(f"TODO: add each of these to crack_like or to cleared: {unclear}.")
    yield from ["", "[rulings.fields]"]
    yield from (f"{key} = {toml(name)}  # GUESS" for key, name in log.fields.items())
    if "serial_number" not in log.fields:
        yield '# serial_number = "..."  # TODO: the column of serial numbers, or of form ids'


def _key_lines(keys: Keys) -> Iterator[str]:
    return (
        f"{key} = {toml(value)}"
        for key, value in sorted(keys.items(), key=lambda k: k[0] != "path")
    )


def _layout(piles: list[Pile]) -> Iterator[str]:
    shape = piles[0].shape
    if piles[0].is_form:
        yield 'layout = "form"  # GUESS: labelled cells and a table in each file or sheet'
    elif shape.long_columns:
        yield 'layout = "long"  # GUESS: one row for each field of a form'
        yield f"name_column = {toml(shape.long_columns[0])}  # GUESS"
        yield f"value_column = {toml(shape.long_columns[1])}  # GUESS"
    elif shape.grid:
        yield 'layout = "grid"  # GUESS: a column for each feature or part'
    else:
        yield 'layout = "wide"  # GUESS: one column for each field'
    if shape.grid:
        patterns = _each_once(
            p for pile in piles if pile.shape.grid for p in pile.shape.grid.patterns
        )
        yield f"grid_columns = {toml(patterns)}  # GUESS"
        yield f"name_column = {toml(shape.grid.name_column)}"
        yield f"value_column = {toml(shape.grid.value_column)}"


def _spellings_of_empty(source: SourceSeen, matches: Matches) -> list[str]:
    """Those in the columns that are read. A list knows its own words for nothing."""
    fields = (name for name in matches.fields if name not in LIST_FIELDS)
    read = {fold(seen.name) for name in fields for seen in matches.names_of(name)}
    found = []
    for records in source.records:
        shape = records.pile.shape
        cells = [*(shape.long_columns or ()), *(shape.grid.columns if shape.grid else ())]
        names = read | records.made.inputs | set(map(fold, cells))
        found += [spelling for spelling, holders in shape.empty.items() if holders & names]
    return _each_once(found)


def _ignore(source: SourceSeen, matches: Matches) -> Iterator[str]:
    own = {key for records in source.records for key in records.pile.survey.names}
    unmatched = [seen.name for seen in matches.unmatched if fold(seen.name) in own]
    if splitting := _each_once(n for r in source.records for n in r.pile.shape.ignore):
        yield f"ignore = {toml(splitting)}  # GUESS: differs between the rows of one form"
        if unmatched:
            yield f"# TODO: add to ignore those with no bearing on the counts: {toml(unmatched)}"
    elif unmatched:
        yield f"# ignore = {toml(unmatched)}  # TODO: keep those that have no bearing on the counts"


def _each_once(names: Iterable[str]) -> list[str]:
    return list({fold(name): name for name in names}.values())
