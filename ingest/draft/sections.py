"""States each table of a draft: its settings, each with the finding that is to mark it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import polars as pl

from ...schemas.fields import (
    CANONICAL_FIELDS,
    CODES,
    LIST_FIELDS,
    REJECTION_FIELDS,
    RESULT_FIELDS,
    fold,
)
from ...schemas.findings import THIS_TABLE, Edit, Finding
from ...schemas.wording import listed, quote, quoted
from ..values import DATE_ORDER_ERRORS, date_order_proofs, parse_dates
from .classification import TicketLogGuess
from .derived_columns import sql_name
from .field_matching import Matches, match_fields
from .inventory import DraftSource, Inventory
from .layout_groups import LayoutGroup
from .profiling import MOST_CODES, TABLE, Column, Profile
from .questions import PASS_THROUGH_RULE, check_matches
from .vocabulary import code_of, is_row_id, words
from .writer import Draft, Entry, Header, Setting, write_draft

_INTRODUCTION = (
    "A draft by `ndescope init`. Go through the marked lines, then run `ndescope check` on it.",
    "Lines marked as guesses are in force. Lines marked as to do are yours to fill in or delete.",
)
_LAYOUTS = {"wide": "draft.wide", "long": "draft.long", "form": "draft.form", "grid": "draft.grid"}
# The fields that a run needs, each with those that will do in its place.
_REQUIRED_FIELDS = {
    "inspected_at": (),
    "rejected_features": REJECTION_FIELDS,
    "features_inspected": ("result", "inspected_features"),
}
_SECRET = re.compile("passw|pwd|secret|token|credential", re.IGNORECASE)


def draft_study(inventory: Inventory, *, title: str, file: str) -> Draft:
    """The commented study file for these tables. `file` is its name in the findings' places."""
    records, profile = inventory.tables.records, Profile()
    for each in records:
        profile.merge(each.group.profile)
    for key in {key for each in records for key in each.inputs}:
        profile.columns.pop(key, None)
    joins = [join for each in records for join in each.joins]
    matches = match_fields(profile, {fold(join.left) for join in joins if is_row_id(join.right)})
    _spell_features_as_tickets_do(inventory, matches)
    matches.findings += list(check_matches(inventory, matches))
    join_keys = {fold(join.left) for join in joins}
    matches.unmatched = [column for column in matches.unmatched if column.key not in join_keys]
    return write_draft(_entries(inventory, profile, matches, title), file)


def _spell_features_as_tickets_do(inventory: Inventory, matches: Matches) -> None:
    """A ticket on hole 5 finds no rejection on H5, so the records' ids lose their one prefix."""
    logs = [log for log in inventory.tables.ticket_logs if "feature_id" in log.fields]
    theirs = [text for log in logs for text in log.group.column(log.fields["feature_id"]).values]
    columns = matches.columns_of("feature_id")
    ours = [re.fullmatch(r"(\D+)[1-9]\d*", text) for column in columns for text in column.values]
    prefixes = {found and fold(found[1]) for found in ours}
    if theirs and all(map(str.isdigit, theirs)) and len(prefixes) == 1 and all(prefixes):
        for each in inventory.tables.records:
            for name in (c.name for c in columns if c.key in each.group.profile.columns):
                bare = rf"regexp_replace({sql_name(name)}, '^\D+', '')"
                each.computed[name] = (bare, Finding.guess("draft.bare_feature_ids"))


def _entries(
    inventory: Inventory, profile: Profile, matches: Matches, title: str
) -> Iterator[Entry]:
    yield from _INTRODUCTION
    findings = [*inventory.findings, *matches.findings]
    for severity in ("question", "warning"):
        for finding in (finding for finding in findings if finding.severity == severity):
            yield ""
            yield finding
    yield from _study(inventory, matches, title)
    for index, source in enumerate(inventory.sources):
        yield Header(("sources", index))
        yield from _source(source, inventory, matches)
        yield from _shaping(index, source, inventory)
    yield from _fields(profile, matches, has_limits=any(r.reject for r in inventory.tables.records))
    for version, fields in matches.versions.items():
        yield Header(("versions", version))
        for name, columns in fields.items():
            yield _guess(name, [each.name for each in columns], "draft.version_name")
    for name in CODES:
        yield from _codes(name, matches)
    if matches.columns_of("stage", "post_hone_result"):
        yield from _hone()
    for index, log in enumerate(inventory.tables.ticket_logs):
        yield from _ticket_log(index, log, inventory)
    yield from _exclusion(matches)


def _guess(name: str, value: Any, code: str, **values: Any) -> Setting:
    """A setting that is in force, and is to be confirmed."""
    return Setting(name, value, Finding.guess(code, **values))


def _to_do(code: str, name: str, value: Any = None, **values: Any) -> Finding:
    """A warning that is settled by setting a key of the current table."""
    return Finding.warning(code, **values).fixed_by(Edit("set", (THIS_TABLE, name), value))


def _example(name: str, example: Any, code: str) -> Setting:
    """A setting that is commented out, and whose true value only the user knows."""
    return Setting(name, example, _to_do(code, name), is_example=True)


def _settings(keys: dict[str, Any], *, is_example: bool = False) -> Iterator[Setting]:
    for name in sorted(keys, key=lambda name: name != "path"):
        yield Setting(name, keys[name], is_example=is_example)


def _study(inventory: Inventory, matches: Matches, title: str) -> Iterator[Entry]:
    yield Header(("study",))
    yield Setting("title", title, _to_do("draft.title", "title"))
    yield _example("start", date(2021, 1, 1), "draft.start")
    yield _example("end", date(2023, 12, 31), "draft.end")
    yield _example("timezone", "America/Chicago", "draft.timezone")
    if matches.several_parts_per_form:
        yield _guess("several_parts_per_form", True, "draft.several_parts")
    if rulings := inventory.tables.rulings:
        yield _guess(
            "adjudications", inventory.location_of(rulings).get("path", ""), "draft.rulings"
        )


def _source(source: DraftSource, inventory: Inventory, matches: Matches) -> Iterator[Entry]:
    groups, options = [each.group for each in source.records], inventory.options
    yield from _settings(options.model_dump(exclude_defaults=True) | source.location)
    if options.header and not groups[0].has_header:
        yield _guess("header", False, "draft.no_header")
    yield from _layout(groups)
    if empty := _distinct(_spellings_of_empty(source, matches)):
        yield _guess("empty", empty, "draft.empty")
    if filled := _distinct(name for group in groups for name in group.layout.fill_down):
        yield _guess("fill_down", filled, "draft.fill_down")
    if not options.date_order and any(map(_needs_date_order, groups)):
        day_first = Edit("set", (THIS_TABLE, "date_order"), "dmy")
        yield _to_do("draft.date_order", "date_order", "mdy").fixed_by(day_first)
        yield Setting("date_order", "mdy", is_example=True)
    if "url_env" in source.location:
        edited = (c.name for c in matches.columns_of("updated_at") if c.name in groups[0].sample)
        cursor = next(edited, None)
        to_do = _to_do("draft.cursor", "cursor", cursor)
        yield Setting("cursor", cursor or "...", to_do, is_example=True)
    if splitting := _distinct(name for group in groups for name in group.layout.ignore):
        yield _guess("ignore", splitting, "draft.splits_records")
    if unmatched := [column.name for column in matches.unmatched if source.has(column)]:
        ignoring = (Edit("add", (THIS_TABLE, "ignore"), name) for name in unmatched)
        to_do = Finding.warning("draft.ignore").fixed_by(*ignoring)
        yield Setting("ignore", [*splitting, *unmatched], to_do, is_example=True)


def _layout(groups: Sequence[LayoutGroup]) -> Iterator[Entry]:
    long_columns, grid = groups[0].layout.long_columns, groups[0].layout.grid
    name = "form" if groups[0].is_form else "long" if long_columns else "grid" if grid else "wide"
    yield _guess("layout", name, _LAYOUTS[name])
    if long_columns:
        yield _guess("name_column", long_columns[0], "draft.name_column")
        yield _guess("value_column", long_columns[1], "draft.value_column")
    if grid:
        patterns = (p for group in groups if group.layout.grid for p in group.layout.grid.patterns)
        yield _guess("grid_columns", _distinct(patterns), "draft.grid_columns")
        yield from _settings({"name_column": grid.name_column, "value_column": grid.value_column})


def _spellings_of_empty(source: DraftSource, matches: Matches) -> Iterator[str]:
    """Those in the columns that are read. A list knows its own words for nothing."""
    read = {column.key for column in matches.columns_of(*matches.fields.keys() - LIST_FIELDS)}
    for records in source.records:
        layout = records.group.layout
        cells = [*(layout.long_columns or ()), *(layout.grid.columns if layout.grid else ())]
        keys = read | records.inputs | set(map(fold, cells))
        yield from (spelling for spelling, holders in layout.empty.items() if holders & keys)


def _distinct(names: Iterable[str]) -> list[str]:
    return list({fold(name): name for name in names}.values())


def _needs_date_order(group: LayoutGroup) -> bool:
    """Whether a table has dates such as 03/04/2022, and none that says which is the day."""
    dates = [column for column in group.columns if column.kind == "date"]
    values = pl.Series([text for column in dates for text in column.values], dtype=pl.String)
    if not parse_dates(values, order=None, timezone="UTC")["error"].is_in(DATE_ORDER_ERRORS).any():
        return False
    texts = values.to_frame("text").with_columns(table=0)
    if not (group.is_form or group.layout.long_columns) and len(group.tables) > 1:
        sampled = (group.sample[column.name] for column in dates if column.name in group.sample)
        each = (group.sample.select(table=pl.col(TABLE), text=cells) for cells in sampled)
        texts = pl.concat([pl.DataFrame(schema={"table": pl.String, "text": pl.String}), *each])
    proofs = date_order_proofs(texts.drop_nulls().unique())
    return bool((proofs["dmy"] == proofs["mdy"]).any())


def _shaping(index: int, source: DraftSource, inventory: Inventory) -> Iterator[Entry]:
    first = source.records[0]
    for number, join in enumerate(first.joins):
        location = inventory.location_of(join.lookup)
        location.pop("url_env", None)  # A lookup is in its source's database.
        on = [join.left] if fold(join.left) == fold(join.right) else {join.left: join.right}
        yield Header(("sources", index, "lookups", number))
        yield from _settings(location)
        yield _guess("on", on, "draft.lookup")
    if source.computed:
        yield Header(("sources", index, "computed"))
        yield from (Setting(name, *each) for name, each in source.computed.items())
    if first.reject:
        yield Header(("sources", index, "limits"))
        yield _guess("reject", first.reject, "draft.limits")
    elif first.reading:
        yield Header(("sources", index, "limits"), is_example=True)
        yield _example("reject", f"{sql_name(first.reading)} >= ...", "draft.no_limit")


def _fields(profile: Profile, matches: Matches, *, has_limits: bool) -> Iterator[Entry]:
    yield Header(("fields",), "Each field, and the names that it has had.")
    if versions := sorted(profile.versions, key=_in_natural_order):
        yield f"Form versions seen: {quoted(versions, MOST_CODES)}."
    for name in (name for name in CANONICAL_FIELDS if name in matches.fields):
        columns = matches.fields[name]
        names = [column.name for column in columns]
        if renamed := [each for each in names if each in matches.renamed]:
            yield _guess(name, names, "draft.renamed", columns=renamed)
        elif all(each.intended_field or words(each.name) == words(name) for each in columns):
            yield Setting(name, names)
        else:
            yield _guess(name, names, "draft.holds", examples=_examples(columns))
    yield from (finding for finding in matches.findings if finding.severity == "guess")
    for name, alternatives in _REQUIRED_FIELDS.items():
        if not matches.columns_of(name, *alternatives) and not (has_limits and alternatives):
            yield _to_do("draft.no_column", name, field=name)
            yield Setting(name, ["..."], is_example=True)
    if matches.unmatched:
        yield "Not matched. Add each to a field, ignore it, or carry it along under its own key:"
    for column in matches.unmatched:
        key = re.sub("[^a-z0-9]+", "_", words(column.name)).strip("_")
        key = key if key[:1].isalpha() and key not in CANONICAL_FIELDS else f"my_{key}"
        to_do = _to_do("draft.holds", key, [column.name], examples=_examples([column]))
        yield Setting(key, [column.name], to_do, is_example=True)


def _examples(columns: Sequence[Column]) -> list[str] | None:
    """The commonest values, or None where they may be secret."""
    if any(_SECRET.search(column.name) for column in columns):
        return None
    examples = [text[:40] for text, _ in _values_of(columns).most_common(2)]
    return examples[:1] if len("".join(examples)) > 26 else examples


def _values_of(columns: Iterable[Column]) -> Counter[str]:
    return sum((column.values for column in columns), Counter[str]())


def _in_natural_order(text: str) -> list[str]:
    return [piece.zfill(12) for piece in re.split(r"(\d+)", text)]


def _codes(field: str, matches: Matches) -> Iterator[Entry]:
    """The spellings of each code, with their counts. An unfamiliar one is left to the user."""
    by_code: dict[str | None, Counter[str]] = {}
    first_written: dict[str, str] = {}
    columns = matches.columns_of(*(RESULT_FIELDS if field == "result" else [field]))
    # A computed column gives the codes themselves.
    for column in (column for column in columns if not column.is_computed):
        for written, count in column.values.most_common():
            spelling = first_written.setdefault(fold(written), written)
            by_code.setdefault(code_of(field, spelling), Counter())[spelling] += count
    if by_code:
        yield Header(("values", field))
    unfamiliar = by_code.get(None, Counter())
    for code in CODES[field]:
        if spellings := by_code.get(code):
            guess = Finding.guess("draft.times_seen", counts=spellings.values())
            is_sure = not unfamiliar and all(fold(each) == code for each in spellings)
            yield Setting(code, list(spellings), guess.message if is_sure else guess)
        elif unfamiliar:
            yield Setting(code, [], is_example=True)
    for text, count in unfamiliar.most_common(MOST_CODES):
        finding = Finding.warning("draft.unfamiliar_code", value=text, count=count, field=field)
        yield _fixed_by_listing(finding, text, CODES[field])


def _fixed_by_listing(finding: Finding, spelling: str, codes: Iterable[str]) -> Finding:
    for code in codes:
        finding = finding.fixed_by(Edit("add", (THIS_TABLE, code), spelling))
    return finding


def _hone() -> Iterator[Entry]:
    yield Header(("hone",))
    yield _guess("within_days", 90, "draft.within_days")
    edits = Edit("set", ("hone", "invalid")), Edit("set", ("hone", "reason"), "Honed oversize")
    to_do = Finding.warning("draft.invalid_hones").fixed_by(*edits)
    yield Setting("invalid", "remarks ilike '%oversize%'", to_do, is_example=True)
    yield Setting("reason", "Honed oversize", is_example=True)


def _ticket_log(index: int, log: TicketLogGuess, inventory: Inventory) -> Iterator[Entry]:
    yield Header(("rulings", index), Finding.guess("draft.ticket_log"))
    yield from _settings(inventory.location_of(log.group))
    column, decisions = log.group.column(log.fields["decision"]), ("crack_like", "cleared")
    for decision in decisions:
        if spellings := [text for text, meaning in log.decisions.items() if meaning == decision]:
            yield _guess(decision, spellings, "draft.decisions", column=column.name)
        else:
            yield Setting(decision, [], is_example=True)
    for text in [text for text, meaning in log.decisions.items() if not meaning][:MOST_CODES]:
        yield _fixed_by_listing(
            column.warning("draft.unclear_decision", value=text), text, decisions
        )
    yield Header(("rulings", index, "fields"))
    for key, name in log.fields.items():
        yield _guess(key, name, "draft.holds", examples=_examples([log.group.column(name)]))
    if "serial_number" not in log.fields:
        yield _example("serial_number", "...", "draft.ticket_serials")


def _exclusion(matches: Matches) -> Iterator[Entry]:
    to_do = Finding.warning("draft.exclude").fixed_by(Edit("add", ("exclude",)))
    yield Header(("exclude", 0), to_do, is_example=True)
    yield from _settings(PASS_THROUGH_RULE, is_example=True)
    if types := _values_of(matches.columns_of("feature_type")).most_common():
        counted = (f"{quote(text)} ({count:,})" for text, count in types)
        yield f"Feature types seen: {listed(counted, MOST_CODES)}."
