"""Tests a draft's field mapping on sample rows, to find rows that would merge or count twice."""

from collections.abc import Iterator, Sequence

import polars as pl

from ...schemas.fields import REJECTION_FIELDS, UNIT_FIELDS, fold
from ...schemas.findings import Edit, Finding, Place
from . import vocabulary
from .field_matching import Matches
from .layout_groups import LayoutGroup
from .profiling import MARK, NEARLY_ALL, TABLE
from .vocabulary import code_of, reads_as

_FEATURE = ("stage", *UNIT_FIELDS, "feature_id")
_SAMPLED_FIELDS = (
    *("form_id", "updated_at", "status", "inspected_at", *_FEATURE),
    *("result", "features_inspected", "features_rejected", "rejected_features"),
)
# The fields that tell two features apart, the likeliest first.
_IDENTITIES = ("feature_id", "feature_group", "part_number")
NOTHING = r"(?i)^(?:0|none|nil|no|n)$"


def check_rows(
    groups: Sequence[LayoutGroup], matches: Matches, *, has_stage: bool
) -> Iterator[Finding]:
    """Yield the findings on the sample rows. Unmaps `form_id` if the rows contradict it."""
    samples = [_as_fields(g, matches) for g in groups if not g.layout.long_columns]
    if not samples:
        return
    rows = pl.concat(samples, how="diagonal")
    codes = [t for t in rows["result"].drop_nulls().unique() if code_of("result", t) == "reject"]
    has_flaws = ~pl.coalesce("features_rejected", "rejected_features").str.contains(NOTHING)
    rows = rows.with_columns(rejects=(pl.col("result").is_in(codes) | has_flaws).fill_null(False))
    if "form_id" in matches.fields:
        yield from _check_form_id(rows, matches)
    if "serial_number" in matches.fields:
        merging = _features_that_merge(rows, matches) or _parts_that_merge(rows, matches)
        yield from filter(None, [merging, None if has_stage else _repeats(rows)])
    yield from _tables_that_overlap(rows, groups)
    if matches.columns_of(*REJECTION_FIELDS):
        yield from _marked_passes(rows, matches)


def _as_fields(group: LayoutGroup, matches: Matches) -> pl.DataFrame:
    """The sample with a column per field.

    Unmatched columns keep their names, with a space in front.
    """
    cells = {fold(column.name): column for column in group.sample}
    sampled = {
        name: [cells[column.key] for column in matches.columns_of(name) if column.key in cells]
        for name in _SAMPLED_FIELDS
    }
    fields = {name: pl.coalesce(*each, pl.lit(None, pl.String)) for name, each in sampled.items()}
    if group.is_form and not sampled["form_id"]:
        fields["form_id"] = pl.col("table")
    others = {f" {c.name}": cells[c.key] for c in matches.unmatched if c.key in cells}
    rows = group.sample.select(table=pl.col(TABLE)).with_columns(group.marks, **fields, **others)
    return rows.filter(pl.col(MARK).ne_missing("struck"))


def _repeated(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return rows.filter(pl.struct(keys).is_duplicated())


def _distinguishing_columns(repeated: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    """The unmatched columns that would tell most of these rows apart, the likeliest first."""
    if repeated.is_empty():
        return []
    sets = repeated.n_unique(keys)
    enough = sets + NEARLY_ALL * (repeated.height - sets)
    filled = (each.name for each in repeated if each.name.startswith(" ") and not each.has_nulls())
    return [name[1:] for name in filled if repeated.n_unique([*keys, name]) >= enough]


def edit_to_map(field: str, name: str | None) -> Edit:
    return Edit("add", ("fields", field), name)


def _fixed_by_mapping(
    finding: Finding, names: Sequence[str], fields: Sequence[str], matches: Matches
) -> Finding:
    """For each unmapped field in `fields`, offer to map it to the first of `names`, if any."""
    name = next(iter(names), None)
    return finding.fixed_by_any(edit_to_map(f, name) for f in fields if f not in matches.fields)


def _check_form_id(rows: pl.DataFrame, matches: Matches) -> Iterator[Finding]:
    column = matches.fields["form_id"][0]
    if rows["form_id"].null_count() > rows.height / 100:
        matches.unmatch("form_id")
        yield Finding.guess("draft.form_id_blank", column.place, column=column.name)
        return
    # With no feature id, equal results may well be those of different features.
    are_unnamed = rows["result"].count() > 0 and rows["feature_id"].count() == 0
    keys = ["table", "form_id", *_FEATURE, "updated_at", "status"]
    repeated = _repeated(rows if are_unnamed else rows.unique(maintain_order=True), keys)
    units = rows.group_by("form_id").agg(units=pl.struct(UNIT_FIELDS).n_unique())["units"]
    matches.several_parts_per_form = (units > 1).sum() > len(units) / 2
    if repeated.is_empty():
        return
    apart, value = _distinguishing_columns(repeated, keys), repeated["form_id"][0]
    if are_unnamed and apart and "feature_id" not in matches.fields:
        matches.match("feature_id", next(c for c in matches.unmatched if c.name == apart[0]))
    elif rows["serial_number"].count() and not are_unnamed:
        matches.several_parts_per_form = False
        matches.unmatch("form_id")
        yield Finding.guess("draft.form_id_shared", column.place, column=column.name, value=value)
    else:
        question = column.question("draft.forms_merge", value=value, apart=apart)
        question = question.fixed_by(Edit("remove", ("fields", "form_id")))
        question = _fixed_by_mapping(question, apart, _IDENTITIES, matches)
        yield _fixed_by_mapping(question, [], ["updated_at"], matches)


def _features_that_merge(rows: pl.DataFrame, matches: Matches) -> Finding | None:
    """Ask if rows with the same part and feature id, which count once, are different features."""
    keys = ["table", *_FEATURE, "inspected_at", "updated_at", "status"]
    mapped = matches.fields.keys()
    are_unnamed = "result" in mapped and mapped.isdisjoint(["feature_id", "features_inspected"])
    repeated = _repeated(
        (rows if are_unnamed else rows.unique(maintain_order=True)).drop_nulls("serial_number"),
        keys,
    )
    apart = _distinguishing_columns(repeated, keys)
    if not apart and repeated.height <= rows.height / 2:
        return None
    serials, value = matches.fields["serial_number"][0], repeated["serial_number"][0]
    question = serials.question("draft.features_merge", value=value, apart=apart)
    return _fixed_by_mapping(question, apart, [*_IDENTITIES, "stage"], matches)


def _parts_that_merge(rows: pl.DataFrame, matches: Matches) -> Finding | None:
    """Ask if repeat inspections, which count as duplicates, may really be of different parts."""
    visits = rows.drop_nulls("serial_number").unique(
        [*_FEATURE, "inspected_at"], maintain_order=True
    )
    repeated = _repeated(visits, _FEATURE)
    if repeated.is_empty():
        return None
    rejecting = _repeated(repeated.filter("rejects"), _FEATURE)
    apart = [
        name
        for name in _distinguishing_columns(rejecting, _FEATURE)
        if rows[f" {name}"].n_unique() <= rows.height / 2 and not rows[f" {name}"].has_nulls()
    ]
    if not apart and visits.n_unique(_FEATURE) >= visits.height / 2:
        return None
    serials, value = matches.fields["serial_number"][0], repeated["serial_number"][0]
    question = serials.question("draft.parts_merge", value=value, apart=apart)
    question = _fixed_by_mapping(question, apart, ["part_number"], matches)
    return question.fixed_by(Edit("remove", ("fields", "serial_number")))


def _tables_that_overlap(rows: pl.DataFrame, groups: Sequence[LayoutGroup]) -> Iterator[Finding]:
    """Ask about overlapping exports with no ids to match rows by, whose rows would count twice."""
    kinds = {str(t): i for i, group in enumerate(groups) if not group.is_form for t in group.tables}
    rows = rows.filter(pl.col("table").is_in(list(kinds))).drop_nulls("inspected_at")
    rows = rows.with_columns(kind=pl.col("table").replace_strict(kinds, return_dtype=pl.Int64))
    is_named = pl.col("serial_number").is_not_null()
    copies = rows.filter(~is_named, pl.col("form_id").is_null(), pl.col("feature_id").is_null())
    copies = copies.filter(pl.col("table").n_unique().over(_SAMPLED_FIELDS) > 1)
    # A log of lots and a list of features may both cover the same day's work.
    is_listed = pl.col("result").is_not_null()
    day = pl.col("inspected_at").str.extract(r"^[^ T]+", 0)
    days = rows.filter(
        ((is_listed.n_unique() > 1) & ~is_named.all()).over(day), pl.col("kind").n_unique() > 1
    )
    for found in (copies, days):
        if found["table"].n_unique() > 1:
            tables = found["table"].unique(maintain_order=True)
            values = {"tables": tables, "value": found["inspected_at"][0]}
            yield Finding.question("draft.tables_overlap", Place.in_table(tables[0]), **values)
            return


def _repeats(rows: pl.DataFrame) -> Finding | None:
    """Warn of rejected features inspected again. With no stage, a later pass is a duplicate."""
    feature = (*UNIT_FIELDS, "feature_id")
    is_again = (pl.col("inspected_at").n_unique() > 1) & pl.col("rejects").any()
    again = rows.drop_nulls(["serial_number", "feature_id"]).filter(is_again.over(feature))
    if again.is_empty():
        return None
    count, value = again.n_unique(feature), again["serial_number"][0]
    edits = edit_to_map("stage", None), Edit("set", ("hone", "repeats_are_reinspections"), True)
    return Finding.warning("draft.repeats", count=count, value=value).fixed_by_any(edits)


def _marked_passes(rows: pl.DataFrame, matches: Matches) -> Iterator[Finding]:
    """Ask about passes with a ticket number or red fill, which may be a rejection's only sign."""
    is_named = pl.col("serial_number").is_not_null()
    of_part = pl.col("rejects").any().over(*UNIT_FIELDS, "feature_id")
    passes = rows.filter(~pl.col("rejects") & ~(is_named & of_part))
    if len(red := passes.filter(pl.col(MARK) == "red")) and len(red) < len(passes) / 3:
        table = red["table"][0]
        yield Finding.question("draft.red_pass", Place.in_table(table), table=table, count=len(red))
    for column in (c for c in matches.unmatched if reads_as(c.name, vocabulary.TICKET)):
        cells = passes.get_column(f" {column.name}", default=pl.Series(dtype=pl.String))
        if 0 < len(numbers := cells.filter(cells.str.contains("[1-9]"))) <= len(rows) / 2:
            yield column.question("draft.ticket_on_pass", value=numbers[0])
