"""Raises a draft's questions about columns, values and tables that could understate the risk.

A question stops the run until the user settles it. Anything that can only overstate the risk gets a
warning instead.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, pairwise

import polars as pl

from ...schemas.findings import Edit, Finding, Key
from ...schemas.rejection_words import HONE_WORD
from ..shaping.table_checks import OVERSIZE
from . import vocabulary
from .derived_columns import ALL_FLAWS, sql_sum
from .field_matching import Matches
from .inventory import DraftSource, Inventory
from .layout_groups import LayoutGroup
from .profiling import MAX_CODES, Column
from .row_checks import NOTHING, check_rows, edit_to_map
from .vocabulary import code_of, count_field_of, reads_as, suggests_flaws, words

PASS_THROUGH_RULE = {
    "name": "pass_through",
    "where": "feature_type = 'pass-through'",
    "reason": "Pass-through holes keep their inspection",
}

# A column about the instrument or a remark may name a calibration piece in any row.
_OF_THE_SET_UP = r".*\b(?:cal\w*|std|standard|ref\w*|probe|set ?up|remarks?|notes?|comments?)\b.*"
_PASS_THROUGH = r"pass ?thr(?:u|ough)(?: holes?)?"


def check_matches(inventory: Inventory, matches: Matches) -> Iterator[Finding]:
    """Yield questions and warnings on the mapping. Unmaps `form_id` if the rows contradict it."""
    groups, sources = [each.group for each in inventory.tables.records], inventory.sources
    yield from check_rows(groups, matches, has_stage=has_stage(inventory, matches))
    yield from (
        *_other_work(groups, matches),
        *_unused_lookup_rows(inventory),
        *_doubtful_hones(groups, matches),
    )
    for column in matches.unmatched:
        if question := _unmapped_column(column, sources, matches):
            keys = _sources_with(column, sources)
            yield question.fixed_by(*(Edit("add", (*key, "ignore"), column.name) for key in keys))
    if has_stage(inventory, matches):
        yield from _oversize_hone(matches)
    yield from _pass_through_holes(matches)
    if not has_stage(inventory, matches) and "serial_number" not in matches.fields:
        yield from _sign_of_reinspection(groups, matches)


def has_stage(inventory: Inventory, matches: Matches) -> bool:
    """Whether the draft takes any record for a reinspection after honing."""
    has_blocks = any(each.group.blocks for each in inventory.tables.records)
    return has_blocks or bool(matches.columns_of("stage", "post_hone_result"))


def _sources_with(column: Column, sources: Sequence[DraftSource]) -> dict[Key, DraftSource]:
    """Each source that has the column, by its key in the study."""
    return {("sources", index): each for index, each in enumerate(sources) if each.has(column)}


def _other_work(groups: Sequence[LayoutGroup], matches: Matches) -> Iterator[Finding]:
    """Ask about rows of another method or of a calibration piece, which would inflate n."""
    titles = {table.title for group in groups for table in group.tables}
    by_method = {_method_in(title): title for title in sorted(titles) if _method_in(title)}
    if len(by_method) > 1:
        yield Finding.question("draft.tables_of_methods", tables=sorted(by_method.values()))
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
            mapping = [] if field else [edit_to_map(key, column.name)]
            question = column.question("draft.not_production", values=others)
            yield question.fixed_by(*mapping, Edit("add", ("exclude",), rule))


def _method_in(title: str) -> str | None:
    parts = words(title).split()
    phrases = (*parts, *map(" ".join, pairwise(parts)))
    return next(filter(None, (code_of("method", phrase) for phrase in phrases)), None)


def _unused_lookup_rows(inventory: Inventory) -> Iterator[Finding]:
    """Ask about lookup rows that have results but match no record, as those are never counted."""
    for join in (join for records in inventory.tables.records for join in records.joins):
        lookup = join.lookup
        if join.unused_rows and lookup.has_results and not lookup.is_list_of_codes:
            table, count = lookup.tables[0], join.unused_rows
            yield Finding.question("draft.unused_rows", table.place, table=str(table), count=count)


def _doubtful_hones(groups: Sequence[LayoutGroup], matches: Matches) -> Iterator[Finding]:
    """Ask about a reinspection whose name does not clearly mean honing.

    Only a pass after honing clears a rejection. "Rework" may be a repair, and "Retest" a second
    look.
    """
    names = {u: " ".join([u, *b.headings]) for group in groups for u, b in group.blocks.items()}
    names |= {column.name: column.name for column in matches.columns_of("post_hone_result")}
    for name, text in names.items():
        if not re.search(rf"{HONE_WORD}|posthone|\bre ?insp", words(text)):
            yield Finding.question("draft.doubtful_hone", name=name)


def _unmapped_column(
    column: Column, sources: Sequence[DraftSource], matches: Matches
) -> Finding | None:
    """A question, if the column may hold rejections or may withdraw rows."""
    name = column.name
    if pl.Series(list(column.values), dtype=pl.String).str.contains(NOTHING).all():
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
        return question.fixed_by(*computing, edit_to_map("status", status))
    return None


def _edits_to_count(column: Column, sources: Sequence[DraftSource], matches: Matches) -> list[Edit]:
    """Edits that add the column to the count of rejections beside it, or else map it."""
    # With several unmapped counts, each fix would overwrite the last, so the user writes the sum.
    is_only_count = sum(each.kind == "count" for each in matches.unmatched) == 1
    edits = []
    for key, source in _sources_with(column, sources).items() if column.kind == "count" else ():
        for total in filter(source.has, matches.columns_of("features_rejected")):
            so_far, *_ = source.computed.get(total.name) or [sql_sum([total])]
            value = f"{so_far} + {sql_sum([column])}" if is_only_count else None
            edits.append(Edit("set", (*key, "computed", total.name), value))
    field = {"count": "features_rejected", "ids": "rejected_features"}.get(column.kind, "result")
    return edits or [edit_to_map(field, column.name)]


def _first_value(
    columns: Sequence[Column], is_sought: Callable[[str], object]
) -> list[tuple[Column, str]]:
    """The first value that satisfies `is_sought` and its column, as a list of at most one pair."""
    found = ((column, text) for column in columns for text in column.values if is_sought(text))
    return list(islice(found, 1))


def _oversize_hone(matches: Matches) -> Iterator[Finding]:
    for column, text in _first_value(matches.unmatched, re.compile(OVERSIZE).search):
        yield column.question("draft.oversize_hone", value=text).fixed_by(
            edit_to_map("remarks", column.name),
            Edit("set", ("hone", "invalid"), f"regexp_matches(remarks, '{OVERSIZE}')"),
            Edit("set", ("hone", "reason"), "Honed oversize"),
            Edit("set", ("hone", "when_blank"), "valid"),  # Most good hones have no remark.
        )


def _is_pass_through(text: str) -> bool:
    return reads_as(text, _PASS_THROUGH)


def _pass_through_holes(matches: Matches) -> Iterator[Finding]:
    """Suggest excluding pass-through holes. NASA's first count was too high for including them."""
    types = matches.columns_of("feature_type")
    for column, text in _first_value(matches.unmatched, _is_pass_through):
        field = "hole_type" if types else "feature_type"
        question = column.question("draft.pass_through", value=text)
        yield question.fixed_by(edit_to_map(field, column.name), _edit_to_exclude(field, [column]))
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


def _sign_of_reinspection(groups: Sequence[LayoutGroup], matches: Matches) -> Iterator[Finding]:
    """Ask for a stage column if any cell or table name mentions a reinspection.

    The stage is never inferred from remarks: "honed" appears beside the rejection as often as
    beside the pass, and "phone" and "not honed" mean neither.
    """
    titles = [
        Column("_sheet" if table.member else "_file", Counter([table.title]), place=table.place)
        for group in groups
        for table in group.tables
    ]
    columns, pattern = [*matches.unmatched, *titles], re.compile(vocabulary.REINSPECTION)
    for column, text in _first_value(columns, lambda text: pattern.search(words(text))):
        yield column.question("draft.no_stage", value=text).fixed_by(edit_to_map("stage", None))
