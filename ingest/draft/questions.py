"""Checks the matched fields against the rows, and asks about all that could lower the risk.

A question stops the run until it is settled. A warning is on what can only have raised the risk.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Edit, Finding, Key, Place
from ...schemas.rejection_words import HONE_WORD
from ..shaping.table_checks import OVERSIZE
from . import vocabulary
from .derived_columns import ALL_FLAWS, sql_sum
from .field_matching import Matches
from .inventory import DraftSource, Inventory
from .layout_groups import LayoutGroup
from .profiling import MAX_CODES, NEARLY_ALL, TABLE, Column
from .vocabulary import code_of, count_field_of, reads_as, suggests_flaws, words

PASS_THROUGH_RULE = {
    "name": "pass_through",
    "where": "feature_type = 'pass-through'",
    "reason": "Pass-through holes keep their inspection",
}

_FEATURE = ("stage", *UNIT_FIELDS, "feature_id")
_SAMPLED_FIELDS = (
    *("form_id", "updated_at", "status", "inspected_at", *_FEATURE),
    *("result", "features_inspected", "features_rejected", "rejected_features"),
)
# The fields that tell two features apart, the likeliest first.
_IDENTITIES = ("feature_id", "feature_group", "part_number")
# A column about the instrument or a remark may name a calibration piece in any row.
_OF_THE_SET_UP = r".*\b(?:cal\w*|std|standard|ref\w*|probe|set ?up|remarks?|notes?|comments?)\b.*"
_PASS_THROUGH = r"pass ?thr(?:u|ough)(?: holes?)?"
_NOTHING = r"(?i)^(?:0|none|nil|no|n)$"


def check_matches(inventory: Inventory, matches: Matches) -> Iterator[Finding]:
    """Also takes back the guess for `form_id`, if the rows contradict it."""
    groups, sources = [each.group for each in inventory.tables.records], inventory.sources
    samples = [_as_fields(g, matches) for g in groups if not g.layout.long_columns]
    no_rows = pl.DataFrame(schema=dict.fromkeys(["table", *_SAMPLED_FIELDS], pl.String))
    rows = pl.concat([no_rows, *samples], how="diagonal")
    if samples and "form_id" in matches.fields:
        yield from _check_form_id(rows, matches)
    if samples and "serial_number" in matches.fields:
        yield from filter(
            None, [_features_that_merge(rows, matches) or _parts_that_merge(rows, matches)]
        )
    if rows["table"].n_unique() > 1:
        yield from _tables_that_overlap(rows, groups)
    yield from (*_other_work(matches), *_unused_lookup_rows(inventory), *_blocks(groups))
    for column in matches.unmatched:
        if question := _unmapped_column(column, sources, matches):
            keys = _sources_with(column, sources)
            yield question.fixed_by(*(Edit("add", (*key, "ignore"), column.name) for key in keys))
    if has_stage(inventory, matches):
        yield from _oversize_hone(matches)
    yield from _pass_through_holes(matches)
    if not has_stage(inventory, matches):
        yield from _sign_of_reinspection(groups, rows, matches)


def has_stage(inventory: Inventory, matches: Matches) -> bool:
    """Whether the draft takes any record for a reinspection after honing."""
    has_blocks = any(each.group.blocks for each in inventory.tables.records)
    return has_blocks or bool(matches.columns_of("stage", "post_hone_result"))


def _as_fields(group: LayoutGroup, matches: Matches) -> pl.DataFrame:
    """The fields under their own names, and each other column under its name after a space."""
    cells = {fold(column.name): column for column in group.sample}
    sampled = {
        name: [cells[column.key] for column in matches.columns_of(name) if column.key in cells]
        for name in _SAMPLED_FIELDS
    }
    fields = {name: pl.coalesce(*each, pl.lit(None, pl.String)) for name, each in sampled.items()}
    if group.is_form and not sampled["form_id"]:
        fields["form_id"] = pl.col("table")
    others = {f" {c.name}": cells[c.key] for c in matches.unmatched if c.key in cells}
    return group.sample.select(table=pl.col(TABLE)).with_columns(**fields, **others)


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


def _edit_to_map(field: str, name: str | None) -> Edit:
    return Edit("add", ("fields", field), name)


def _fixed_by_mapping(
    finding: Finding, names: Sequence[str], fields: Sequence[str], matches: Matches
) -> Finding:
    """A fix for each unmapped one of `fields`, which gives it the first of `names` if any."""
    name = next(iter(names), None)
    return finding.fixed_by_any(_edit_to_map(f, name) for f in fields if f not in matches.fields)


def _sources_with(column: Column, sources: Sequence[DraftSource]) -> dict[Key, DraftSource]:
    """Each source that has the column, by its key in the study."""
    return {("sources", index): each for index, each in enumerate(sources) if each.has(column)}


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
    """Rejections on the same feature of one part count once, which is wrong if there are two."""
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
    """A feature that is inspected again is a duplicate, unless it is really on another part."""
    visits = rows.drop_nulls("serial_number").unique(
        [*_FEATURE, "inspected_at"], maintain_order=True
    )
    repeated = _repeated(visits, _FEATURE)
    if repeated.is_empty():
        return None
    codes = [
        t for t in repeated["result"].drop_nulls().unique() if code_of("result", t) == "reject"
    ]
    has_flaws = ~pl.coalesce("features_rejected", "rejected_features").str.contains(_NOTHING)
    rejecting = _repeated(repeated.filter(pl.col("result").is_in(codes) | has_flaws), _FEATURE)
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
    """With no id to match them by, the inspections in two exports of one log would count twice."""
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


def _other_work(matches: Matches) -> Iterator[Finding]:
    """Rows of another method, or of a calibration piece, would add to n."""
    named = (
        "serial_number",
        "part_number",
        "feature_id",
        "feature_type",
        "feature_group",
        "method",
    )
    field_of_column = {c: field for field in named for c in matches.columns_of(field)}
    for column in (*field_of_column, *matches.unmatched):
        field = field_of_column.get(column)
        if len(column.values) < 2 or (not field and len(column.values) > MAX_CODES):
            continue
        methods = {code_of("method", text) for text in column.values} - {None}
        others = [text for text in column.values if reads_as(text, vocabulary.NOT_PRODUCTION)]
        if len(methods) > 1:
            question = column.question("draft.several_methods", values=list(column.values))
            yield question.fixed_by(Edit("add", ("exclude",)))
        elif 0 < len(others) < len(column.values) and not reads_as(column.name, _OF_THE_SET_UP):
            key = field or "kind_of_work"
            rule = {"name": "not_production", "where": _is_in(key, others), "reason": "No part"}
            mapping = [] if field else [_edit_to_map(key, column.name)]
            question = column.question("draft.not_production", values=others)
            yield question.fixed_by(*mapping, Edit("add", ("exclude",), rule))


def _unused_lookup_rows(inventory: Inventory) -> Iterator[Finding]:
    """Nothing is counted from a row of a lookup that no record uses."""
    for join in (join for records in inventory.tables.records for join in records.joins):
        lookup = join.lookup
        if join.unused_rows and lookup.has_results and not lookup.is_list_of_codes:
            table, count = lookup.tables[0], join.unused_rows
            yield Finding.question("draft.unused_rows", table.place, table=str(table), count=count)


def _blocks(groups: Sequence[LayoutGroup]) -> Iterator[Finding]:
    """Only a pass after honing clears a rejection, and "Rework" could be a weld repair."""
    for under, block in {u: b for group in groups for u, b in group.blocks.items()}.items():
        if not re.search(HONE_WORD, " ".join([under, *block.headings]).replace("_", " ")):
            yield Finding.question("draft.block_of_rework", under=under)


def _unmapped_column(
    column: Column, sources: Sequence[DraftSource], matches: Matches
) -> Finding | None:
    """A question, if the column may hold rejections or may withdraw rows."""
    name = column.name
    if pl.Series(list(column.values), dtype=pl.String).str.contains(_NOTHING).all():
        return None
    totals = [each.name for each in matches.columns_of("features_rejected")]
    counts_by_kind = ALL_FLAWS in totals or any(reads_as(t, vocabulary.FLAW_KIND) for t in totals)
    is_within_total = reads_as(name, vocabulary.FLAW_KIND) and totals and not counts_by_kind
    is_mostly_zero = column.kind == "count" and column.values["0"] >= column.values.total() / 2
    names_flaws = suggests_flaws(name) and not is_within_total
    if names_flaws or (counts_by_kind and is_mostly_zero):
        code = "draft.unmapped_rejections" if names_flaws else "draft.unmapped_flaw_kind"
        return column.question(code).fixed_by(*_edits_to_count(column, sources, matches))
    counted = matches.columns_of("features_inspected")
    if counted and column.kind == "count" and count_field_of(name) == "features_inspected":
        question = column.question("draft.two_counts", mapped=counted[0].name)
        return question.fixed_by(Edit("set", ("fields", "features_inspected"), [name]))
    is_status = column.coded_field == "status" and column.holds("status", "abandoned")
    if is_status or reads_as(name, vocabulary.WITHDRAWN):
        status = next((each.name for each in matches.columns_of("status")), "Status")
        computing = (
            Edit("set", (*key, "computed", status)) for key in _sources_with(column, sources)
        )
        question = column.question("draft.unmapped_withdrawals")
        return question.fixed_by(*computing, _edit_to_map("status", status))
    return None


def _edits_to_count(column: Column, sources: Sequence[DraftSource], matches: Matches) -> list[Edit]:
    """Edits that add the column to the count of rejections beside it, or else map it."""
    # The sum for one column would overwrite that for another, so of several the user writes it.
    is_only_count = sum(each.kind == "count" for each in matches.unmatched) == 1
    edits = []
    for key, source in _sources_with(column, sources).items() if column.kind == "count" else ():
        for total in filter(source.has, matches.columns_of("features_rejected")):
            so_far, *_ = source.computed.get(total.name) or [sql_sum([total])]
            value = f"{so_far} + {sql_sum([column])}" if is_only_count else None
            edits.append(Edit("set", (*key, "computed", total.name), value))
    field = {"count": "features_rejected", "ids": "rejected_features"}.get(column.kind, "result")
    return edits or [_edit_to_map(field, column.name)]


def _first_value(
    columns: Sequence[Column], is_sought: Callable[[str], object]
) -> list[tuple[Column, str]]:
    """The first such value and its column, if there is one."""
    found = ((column, text) for column in columns for text in column.values if is_sought(text))
    return list(islice(found, 1))


def _oversize_hone(matches: Matches) -> Iterator[Finding]:
    for column, text in _first_value(matches.unmatched, re.compile(OVERSIZE).search):
        yield column.question("draft.oversize_hone", value=text).fixed_by(
            _edit_to_map("remarks", column.name),
            Edit("set", ("hone", "invalid"), f"regexp_matches(remarks, '{OVERSIZE}')"),
            Edit("set", ("hone", "reason"), "Honed oversize"),
        )


def _is_pass_through(text: str) -> bool:
    return reads_as(text, _PASS_THROUGH)


def _pass_through_holes(matches: Matches) -> Iterator[Finding]:
    """NASA's first count was too high for including them."""
    types = matches.columns_of("feature_type")
    for column, text in _first_value(matches.unmatched, _is_pass_through):
        field = "hole_type" if types else "feature_type"
        question = column.question("draft.pass_through", value=text)
        yield question.fixed_by(_edit_to_map(field, column.name), _edit_to_exclude(field, [column]))
    # The draft lists the mapped types of feature beside its exclusion, so a warning will do.
    for column, text in _first_value(types, _is_pass_through):
        warning = column.warning("draft.pass_through", value=text)
        yield warning.fixed_by(_edit_to_exclude("feature_type", types))


def _edit_to_exclude(field: str, columns: Sequence[Column]) -> Edit:
    texts = {text for column in columns for text in column.values if _is_pass_through(text)}
    return Edit("add", ("exclude",), PASS_THROUGH_RULE | {"where": _is_in(field, texts)})


def _is_in(field: str, texts: Iterable[str]) -> str:
    literals = ", ".join("'" + text.replace("'", "''") + "'" for text in sorted(texts))
    return f"{field} in ({literals})"


def _sign_of_reinspection(
    groups: Sequence[LayoutGroup], rows: pl.DataFrame, matches: Matches
) -> Iterator[Finding]:
    """No stage is ever drawn from remarks: "honed" stands beside the rejection as often as beside
    the pass, and "phone" and "not honed" beside neither."""
    if "serial_number" in matches.fields:
        # A reinspection that is taken for a first one is then only a duplicate.
        day, feature = pl.col("inspected_at"), (*UNIT_FIELDS, "feature_id")
        codes = [
            text
            for text in rows["result"].drop_nulls().unique()
            if code_of("result", text) == "reject"
        ]
        again = rows.drop_nulls(["serial_number", "feature_id"]).filter(
            (day.n_unique() > 1).over(feature) & pl.col("result").is_in(codes).any().over(feature)
        )
        if count := again.n_unique(feature):
            edit = Edit("set", ("hone", "repeats_are_reinspections"), True)
            warning = Finding.warning("draft.repeats", count=count, value=again["serial_number"][0])
            yield warning.fixed_by(_edit_to_map("stage", None)).fixed_by(edit)
        return
    titles = [
        Column("_sheet" if table.member else "_file", Counter([table.title]), place=table.place)
        for group in groups
        for table in group.tables
    ]
    columns, pattern = [*matches.unmatched, *titles], re.compile(vocabulary.REINSPECTION)
    for column, text in _first_value(columns, lambda text: pattern.search(words(text))):
        yield column.question("draft.no_stage", value=text).fixed_by(_edit_to_map("stage", None))
