"""Finds the lookup tables to join to a table, by declared foreign keys or by names and values."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from .layout_groups import LayoutGroup
from .profiling import MAX_CODES, NEARLY_ALL, TABLE, Column
from .vocabulary import (
    DELETED,
    GENERIC_NAME,
    LOWER_LIMIT,
    ROW_ID,
    SECRET,
    UPPER_LIMIT,
    count_field_of,
    field_of,
    reads_as,
    stem_of_key,
    words,
)

_FOREIGN_KEY = r".*\bparent\b.*|.+ (?:id|index|key|uuid|no|nr|num|number|ref)"
_WORTH_LOOKING_UP = {
    *("inspected_at", *UNIT_FIELDS, "status", "stage", "feature_id", "feature_type"),
    *("material", "method"),
}
_BOOKKEEPING = r"(?:creat|modif|updat)\w* .*"


@dataclass(frozen=True)
class Join:
    """A join to a lookup table.

    `on` maps each key column of the main table to that of the lookup.
    """

    lookup: LayoutGroup
    on: Mapping[str, str]
    is_declared: bool = False
    is_optional: bool = False
    # The number of lookup rows that no row of the main table matches.
    unused_rows: int = 0
    # If the lookup's columns must be renamed or filtered, the name that a query gives each.
    aliases: Mapping[str, str] = field(default_factory=dict)


def join_lookups(group: LayoutGroup, others: Sequence[LayoutGroup], *, is_log: bool) -> list[Join]:
    """Find a group's lookups among `others`, and add their columns to its profile and sample.

    One lookup may add the key column for another, so the search restarts after each join.
    """
    joins = list(_declared_joins(group, is_log=is_log))
    left = [each for each in others if each is not group and not each.is_form]
    left = [each for each in left if not (each.layout.long_columns or each.layout.grid)]
    left = [each for each in left if each not in (join.lookup for join in joins)]
    while join := next(filter(None, (_find_join(group, other) for other in left)), None):
        left.remove(join.lookup)
        joins.append(_add_columns(group, join))
    return joins


def _declared_joins(group: LayoutGroup, *, is_log: bool) -> Iterator[Join]:
    waiting = [(key, frozenset([group])) for key in group.foreign_keys]
    for key, way_here in waiting:
        parent, stem = key.parent, stem_of_key(next(iter(key.on)))
        if parent in way_here or parent.sample.is_empty():
            continue
        if not {*map(fold, key.on)} <= {*map(fold, group.sample.columns)}:
            continue
        aliases = _aliases(group, parent, stem, {*map(fold, key.on.values())})
        new = [replace(parent.column(name), name=alias) for name, alias in aliases.items()]
        has_codes = parent.has_results or any(column.coded_field for column in new)
        is_wanted = len(way_here) == 1 if is_log else has_codes
        if not (is_wanted or parent.foreign_keys or any(_is_wanted(c, group) for c in new)):
            continue
        is_same = list(aliases.values()) == [column.name for column in parent.columns]
        join = Join(parent, key.on, is_declared=True, aliases={} if is_same else aliases)
        # A few rows of details, such as each flaw's size, must not stand in for the records.
        is_records = parent.has_results and parent.identifies_rows and not parent.is_list_of_codes
        if (
            is_records
            and not is_log
            and _rows_of(join, group).n_unique() < parent.sample.height / 2
        ):
            continue
        yield _add_columns(group, join)
        for onward in parent.foreign_keys:
            on = {aliases.get(own, own): theirs for own, theirs in onward.on.items()}
            waiting.append((replace(onward, on=on), way_here | {parent}))


def _aliases(group: LayoutGroup, parent: LayoutGroup, stem: str, keys: set[str]) -> dict[str, str]:
    """Name a lookup's columns, with a prefix on any that is taken or generic, such as "name"."""

    def alias(column: Column) -> str:
        is_taken = column.key in group.profile.columns and not reads_as(column.name, _BOOKKEEPING)
        needs_one = column.key not in keys and (is_taken or reads_as(column.name, GENERIC_NAME))
        return f"{stem}.{column.name}" if needs_one else column.name

    return {c.name: alias(c) for c in parent.columns if not reads_as(c.name, SECRET)}


def _find_join(group: LayoutGroup, other: LayoutGroup) -> Join | None:
    new = [column for column in other.columns if column.key not in group.profile.columns]
    is_date_wanted = not group.has_date and other.has_date
    if other.has_results and not is_date_wanted:
        return None
    # A table joined by row id is kept even with no useful column, as it may link to another table.
    is_wanted = is_date_wanted or any(_is_wanted(column, group) for column in new)
    pairs = [
        (left, right)
        for right in other.sample.columns
        for left in group.sample.columns
        if TABLE not in (left, right) and _may_be_one_key(left, right, other)
        if is_wanted or (reads_as(right, ROW_ID) and not group.foreign_keys)
    ]
    rows = other.sample.drop(TABLE).unique()
    for left, right in sorted(pairs, key=lambda pair: -group.sample[pair[0]].n_unique()):
        keys, used = (_as_key(c.drop_nulls()) for c in (rows[right], group.sample[left]))
        found = used.unique().is_in(keys.implode())
        is_key = keys.n_unique() >= NEARLY_ALL * rows.height
        if is_key and found.sum() >= max(1, NEARLY_ALL * len(found) * other.is_sample_whole):
            return Join(other, {left: right})
    return None


def _is_wanted(column: Column, group: LayoutGroup) -> bool:
    # A key such as part_id only points to the part's number.
    have = {c.likely_field for c in group.columns if c.values and not _is_row_key(c, group)}
    is_named = reads_as(column.name, f"{UPPER_LIMIT}|{LOWER_LIMIT}|{DELETED}")
    is_count = count_field_of(column.name) == "features_required"
    return is_named or is_count or field_of(column.name) in _WORTH_LOOKING_UP - have


def _is_row_key(column: Column, group: LayoutGroup) -> bool:
    return bool(group.foreign_keys) and column.kind == "count" and reads_as(column.name, r".+ id")


def _may_be_one_key(left: str, right: str, other: LayoutGroup) -> bool:
    """Whether two columns' names suggest a join.

    Values are not enough: small numbers match by chance.
    """
    if reads_as(right, ROW_ID):
        *stem, _ = words(left).split(" ")
        names_table = bool(stem) and all(word[:4] in words(other.tables[0].title) for word in stem)
        points_there = names_table or "parent" in words(left)
        return points_there and reads_as(left, _FOREIGN_KEY)
    is_same_field = field_of(left) == field_of(right) not in (None, "inspected_at")
    return words(left) == words(right) or is_same_field


def _as_key(cells: pl.Series) -> pl.Series:
    """Normalize keys. 4000.0 matches 4000 here, so that the run can report any mismatch itself."""
    return cells.str.to_lowercase().str.strip_suffix(".0")


def _keys_of(group: LayoutGroup, names: Sequence[str]) -> pl.DataFrame:
    cells = (_as_key(group.sample[group.column(name).name]) for name in names)
    return pl.DataFrame({str(index): each for index, each in enumerate(cells)})


def _rows_of(join: Join, group: LayoutGroup) -> pl.Series:
    """For each row of the group's sample, the index of its match in the lookup's sample."""
    used, keys = _keys_of(group, [*join.on]), _keys_of(join.lookup, [*join.on.values()])
    index = keys.with_row_index("row").unique(keys.columns)
    return used.join(index, keys.columns, "left", maintain_order="left")["row"]


def _add_columns(group: LayoutGroup, join: Join) -> Join:
    lookup, profile, rows = join.lookup, group.profile, _rows_of(join, group)
    names = join.aliases or {column.name: column.name for column in lookup.columns}
    taken = {*profile.columns, *map(fold, join.on.values())}
    gained = {name: alias for name, alias in names.items() if fold(alias) not in taken}
    variants = set().union(*(column.variants for column in group.columns))
    for name, alias in gained.items():
        cells = lookup.sample[name].gather(rows).alias(alias)
        column = replace(lookup.column(name), name=alias, variants=variants)
        if len(column.values) <= MAX_CODES and group.is_sample_whole and lookup.is_sample_whole:
            column.values = Counter(cells.drop_nulls())
        profile.columns[column.key], group.sample = column, group.sample.with_columns(cells)
    profile.filled_together = {k.union(map(fold, gained.values())) for k in profile.filled_together}
    for spelling, holders in lookup.layout.empty.items():
        group.layout.empty.setdefault(spelling, set()).update(holders)
    is_blank = any(keys.has_nulls() for keys in _keys_of(group, [*join.on]))
    unused = _keys_of(lookup, [*join.on.values()]).n_unique() - rows.drop_nulls().n_unique()
    return replace(
        join, is_optional=join.is_declared and is_blank, unused_rows=unused * group.is_sample_whole
    )
