"""Builds each TOML table of a draft study file, with comments that mark guesses and to-dos."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from ...schemas.fields import (
    CANONICAL_FIELDS,
    CODES,
    LIST_FIELDS,
    REJECTION_FIELDS,
    RESULT_FIELDS,
    fold,
)
from ...schemas.findings import THIS_TABLE, Edit, Finding, Key, Severity
from ...schemas.wording import listed, quote, quoted
from ..expressions import sql_name
from .classification import TicketLogGuess
from .field_matching import Matches, match_fields
from .inventory import DraftSource, Inventory
from .joins import Join
from .layout_groups import LayoutGroup
from .profiling import MAX_CODES, Column, Profile
from .questions import PASS_THROUGH_RULE, check_matches, has_stage
from .vocabulary import ROW_ID, SECRET, code_of, reads_as, words
from .writer import Draft

_INTRODUCTION = """\
# A draft by `ndescope init`. Go through the marked lines, then run `ndescope check` on it.
# Lines marked as guesses are in force. Lines marked as to do are yours to fill in or delete.
"""
_NOT_MATCHED = "Not matched. Add each to a field, ignore it, or carry it along under its own key:"
_LAYOUTS = {"wide": "draft.wide", "long": "draft.long", "form": "draft.form", "grid": "draft.grid"}
# The fields that a run needs, each with those that will do in its place.
_REQUIRED_FIELDS = {
    "inspected_at": (),
    "rejected_features": REJECTION_FIELDS,
    "features_inspected": ("result", "inspected_features"),
}
_DECISIONS = ("crack_like", "undecided", "cleared")


def draft_study(
    inventory: Inventory, *, title: str, file: str, try_out: Callable[[str], Iterable[Finding]]
) -> Draft:
    """Draft the commented study file for these tables. `file` is the name that findings cite.

    `try_out` takes a draft's text, reads the records with it as a run would, and returns the
    findings.
    """
    records, profile = inventory.tables.records, Profile()
    for each in records:
        profile.merge(each.group.profile)
    for key in {key for each in records for key in each.inputs}:
        profile.columns.pop(key, None)
    joins = [join for each in records for join in each.joins]
    keys = {fold(own): theirs for join in joins for own, theirs in join.on.items()}
    matches = match_fields(profile, {own for own in keys if reads_as(keys[own], ROW_ID)})
    in_blocks = {fold(n) for r in records for b in r.group.blocks.values() for n in b.headings}
    for column in [c for c in matches.unmatched if c.key in in_blocks and c.kind == "date"][:1]:
        matches.match("inspected_at", column)
    _spell_features_as_tickets_do(inventory, matches)
    matches.findings += list(check_matches(inventory, matches))
    matches.unmatched = [column for column in matches.unmatched if column.key not in keys]
    first = _write(Draft(file, _INTRODUCTION), title, inventory, profile, matches)
    matches.findings += _from_trial(try_out(first.text), first, inventory)
    return _write(Draft(file, _INTRODUCTION), title, inventory, profile, matches)


def _write(
    draft: Draft, title: str, inventory: Inventory, profile: Profile, matches: Matches
) -> Draft:
    for severity in ("question", "warning"):
        for finding in (*inventory.findings, *matches.findings):
            if finding.severity == severity:
                draft.comment("")
                draft.comment(finding)
    _study(draft, title, inventory, matches)
    for index, source in enumerate(inventory.sources):
        _source(draft, index, source, inventory, matches)
        _shaping(draft, index, source, inventory)
    has_limits = any(each.reject for each in inventory.tables.records)
    _fields(draft, profile, matches, has_limits=has_limits)
    for name in CODES:
        _codes(draft, name, matches)
    if has_stage(inventory, matches):
        _hone(draft)
    logs = [(log, table) for log in inventory.tables.ticket_logs for table in log.group.tables]
    for index, (log, table) in enumerate(logs):
        _ticket_log(draft, index, log, inventory.location_of(log.group, table), inventory)
    _exclusion(draft, matches)
    return draft


def _from_trial(found: Iterable[Finding], draft: Draft, inventory: Inventory) -> Iterator[Finding]:
    """The trial run's findings that the draft lacks.

    Concerns become questions, so they stop a run.
    """
    asked = {each.place.column for each in draft.warnings if each.severity == "question"} - {None}
    values = {str(each.values["value"]) for each in draft.warnings if "value" in each.values}
    for each in found:
        stops = each.severity == "error"
        if each.place.column in asked or (stops and str(each.values.get("value")) in values):
            continue
        is_question = not stops and not inventory.is_document(each.place.file)
        severity: Severity = "question" if is_question else "warning"
        yield Finding(
            "draft.tried", severity, each.place, {"found": each, "stops": stops}, each.fixes
        )


def _spell_features_as_tickets_do(inventory: Inventory, matches: Matches) -> None:
    """Strip the prefix from the records' feature ids if tickets omit it, so that 5 matches H5."""
    logs = [log for log in inventory.tables.ticket_logs if "feature_id" in log.fields]
    theirs = [text for log in logs for text in log.group.column(log.fields["feature_id"]).values]
    columns = matches.columns_of("feature_id")
    ours = [re.fullmatch(r"(\D+)[1-9]\d*", text) for column in columns for text in column.values]
    prefixes = {found and fold(found[1]) for found in ours}
    if theirs and all(map(str.isdigit, theirs)) and len(prefixes) == 1 and all(prefixes):
        for each in inventory.tables.records:
            for name in (c.name for c in columns if c.key in each.group.profile.columns):
                bare = rf"regexp_replace({sql_name(name)}, '^\D+', '')"
                each.computed[name] = (bare, "draft.bare_feature_ids")


def _to_do(code: str, name: str, value: Any = None, **values: Any) -> Finding:
    """A warning that is settled by setting a key of the current table."""
    return Finding.warning(code, **values).fixed_by(Edit("set", (THIS_TABLE, name), value))


def _study(draft: Draft, title: str, inventory: Inventory, matches: Matches) -> None:
    draft.table("study")
    draft.set("title", title, _to_do("draft.title", "title"))
    draft.example("start", date(2021, 1, 1), _to_do("draft.start", "start"))
    draft.example("end", date(2023, 12, 31), _to_do("draft.end", "end"))
    draft.example("timezone", "America/Chicago", _to_do("draft.timezone", "timezone"))
    if matches.several_parts_per_form:
        draft.guess("several_parts_per_form", True, "draft.several_parts")
    if group := inventory.tables.rulings:
        draft.guess("adjudications", inventory.location_of(group).get("path", ""), "draft.rulings")


def _source(
    draft: Draft, index: int, source: DraftSource, inventory: Inventory, matches: Matches
) -> None:
    groups, options = [each.group for each in source.records], inventory.options
    draft.table("sources", index)
    draft.set_all(source.location)
    if source.skip:
        draft.guess("skip", source.skip, "draft.skip")
    kept = {"date_order", "decimal"} if groups[0].database_keys else None
    draft.set_all(options.model_dump(exclude_defaults=True, include=kept))
    if options.header and not groups[0].has_header:
        draft.guess("header", False, "draft.no_header")
    _layout(draft, groups)
    if empty := _distinct(_spellings_of_empty(source, matches)):
        draft.guess("empty", empty, "draft.empty")
    if filled := _distinct(name for group in groups for name in group.layout.fill_down):
        draft.guess("fill_down", filled, "draft.fill_down")
    if "url_env" in source.location:
        edited = (c.name for c in matches.columns_of("updated_at") if c.name in groups[0].sample)
        cursor = next(edited, None)
        draft.example("cursor", cursor or "...", _to_do("draft.cursor", "cursor", cursor))
    if splitting := _distinct(name for group in groups for name in group.layout.ignore):
        draft.guess("ignore", splitting, "draft.splits_records")
    asked = {each.place.column for each in matches.findings if each.severity == "question"}
    harmless = [c for c in matches.unmatched if not (c.holds_rejections or c.name in asked)]
    unmatched = [column.name for column in harmless if source.has(column)]
    # Until the results are found, any of them could be the results.
    if unmatched and (matches.columns_of(*REJECTION_FIELDS) or source.records[0].reject):
        ignoring = (Edit("add", (THIS_TABLE, "ignore"), name) for name in unmatched)
        to_do = Finding.warning("draft.ignore").fixed_by(*ignoring)
        draft.example("ignore", [*splitting, *unmatched], to_do)


def _layout(draft: Draft, groups: Sequence[LayoutGroup]) -> None:
    long_columns, grid = groups[0].layout.long_columns, groups[0].layout.grid
    name = "form" if groups[0].is_form else "long" if long_columns else "grid" if grid else "wide"
    draft.guess("layout", name, _LAYOUTS[name])
    if long_columns:
        draft.guess("name_column", long_columns[0], "draft.name_column")
        draft.guess("value_column", long_columns[1], "draft.value_column")
    if grid:
        patterns = (p for group in groups if group.layout.grid for p in group.layout.grid.patterns)
        draft.guess("grid_columns", _distinct(patterns), "draft.grid_columns")
        draft.set_all({"name_column": grid.name_column, "value_column": grid.value_column})


def _spellings_of_empty(source: DraftSource, matches: Matches) -> Iterator[str]:
    """The spellings of an empty cell in the columns that are read. The list parser has its own."""
    read = {column.key for column in matches.columns_of(*matches.fields.keys() - LIST_FIELDS)}
    for records in source.records:
        layout = records.group.layout
        cells = [*(layout.long_columns or ()), *(layout.grid.columns if layout.grid else ())]
        keys = read | records.inputs | set(map(fold, cells))
        yield from (spelling for spelling, holders in layout.empty.items() if holders & keys)


def _distinct(names: Iterable[str]) -> list[str]:
    return list({fold(name): name for name in names}.values())


def _lookups(
    draft: Draft, key: Key, own: dict[str, str], joins: Sequence[Join], inventory: Inventory
) -> None:
    """Write the lookups of the source or log at `key`.

    `own` holds the keys that locate that table.
    """
    for number, join in enumerate(joins):
        location = inventory.location_of(join.lookup)
        if join.lookup.database_keys:  # Unless it says otherwise, a lookup is in the same database.
            location = {
                k: v for k, v in location.items() if k in ("table", "query") or own.get(k) != v
            }
        if join.aliases and "table" in location:
            names = (sql_name(n) + f" as {sql_name(a)}" * (n != a) for n, a in join.aliases.items())
            location["query"] = f"select {', '.join(names)} from {sql_name(location.pop('table'))}"
        is_alike = all(fold(own) == fold(theirs) for own, theirs in join.on.items())
        on = list(join.on) if is_alike else dict(join.on)
        draft.table(*key, "lookups", number)
        draft.set_all(location)
        draft.guess("on", on, "draft.foreign_key" if join.is_declared else "draft.lookup")
        if join.is_optional:
            draft.guess("optional", True, "draft.optional")


def _shaping(draft: Draft, index: int, source: DraftSource, inventory: Inventory) -> None:
    first = source.records[0]
    blocks = {under: b for each in source.records for under, b in each.group.blocks.items()}
    for number, (under, block) in enumerate(blocks.items()):
        draft.table("sources", index, "blocks", number)
        draft.set("under", under)
        draft.guess("stage", block.stage, "draft.block")
    _lookups(draft, ("sources", index), source.location, first.joins, inventory)
    if source.computed:
        draft.table("sources", index, "computed")
    for name, (expression, code) in source.computed.items():
        draft.guess(name, expression, code)
    if first.reject:
        draft.table("sources", index, "limits")
        draft.guess("reject", first.reject, "draft.limits")
    elif first.reading:
        draft.table("sources", index, "limits", is_example=True)
        condition = f"{sql_name(first.reading)} >= ..."
        draft.example("reject", condition, _to_do("draft.no_limit", "reject"))


def _fields(draft: Draft, profile: Profile, matches: Matches, *, has_limits: bool) -> None:
    draft.table("fields", remark="Each field, and the names that it has had.")
    if versions := sorted(profile.versions, key=_in_natural_order):
        draft.comment(f"Form versions seen: {quoted(versions, MAX_CODES)}.")
    for name in (name for name in CANONICAL_FIELDS if name in matches.fields):
        columns = matches.fields[name]
        names = [column.name for column in columns]
        if renamed := [each for each in names if each in matches.renamed]:
            draft.guess(name, names, "draft.renamed", columns=renamed)
        elif all(each.intended_field or words(each.name) == words(name) for each in columns):
            draft.set(name, names)
        else:
            draft.guess(name, names, "draft.holds", examples=_examples(columns))
    for finding in (finding for finding in matches.findings if finding.severity == "guess"):
        draft.comment(finding)
    for name, alternatives in _REQUIRED_FIELDS.items():
        if not matches.columns_of(name, *alternatives) and not (has_limits and alternatives):
            draft.comment(_to_do("draft.no_column", name, field=name))
            draft.example(name, ["..."])
    if matches.unmatched:
        draft.comment(_NOT_MATCHED)
    for column in matches.unmatched:
        key = re.sub("[^a-z0-9]+", "_", words(column.name)).strip("_")
        key = key if key[:1].isalpha() and key not in CANONICAL_FIELDS else f"my_{key}"
        to_do = _to_do("draft.holds", key, [column.name], examples=_examples([column]))
        draft.example(key, [column.name], to_do)
    for version, fields in matches.versions.items():
        draft.table("versions", version)
        for name, columns in fields.items():
            draft.guess(name, [each.name for each in columns], "draft.version_name")


def _examples(columns: Sequence[Column]) -> list[str] | None:
    """The commonest values, or None where they may be secret."""
    if any(reads_as(column.name, SECRET) for column in columns):
        return None
    examples = [text[:40] for text, _ in _values_of(columns).most_common(2)]
    return examples[:1] if len("".join(examples)) > 26 else examples


def _values_of(columns: Iterable[Column]) -> Counter[str]:
    return sum((column.values for column in columns), Counter[str]())


def _in_natural_order(text: str) -> list[str]:
    return [piece.zfill(12) for piece in re.split(r"(\d+)", text)]


def _codes(draft: Draft, field: str, matches: Matches) -> None:
    """Write `[values]` for a field, with a count of each spelling.

    Unknown ones are left to the user.
    """
    by_code: dict[str | None, Counter[str]] = {}
    first_written: dict[str, str] = {}
    columns = matches.columns_of(*(RESULT_FIELDS if field == "result" else [field]))
    # A computed column gives the codes themselves.
    for column in (column for column in columns if not column.is_computed):
        for written, count in column.values.most_common():
            spelling = first_written.setdefault(fold(written), written)
            by_code.setdefault(code_of(field, spelling), Counter())[spelling] += count
    if by_code:
        draft.table("values", field)
    unfamiliar = by_code.get(None, Counter())
    for code in CODES[field]:
        if spellings := by_code.get(code):
            guess = Finding.guess("draft.times_seen", counts=spellings.values())
            is_sure = not unfamiliar and all(fold(each) == code for each in spellings)
            draft.set(code, list(spellings), guess.message if is_sure else guess)
        elif unfamiliar:
            draft.example(code, [])
    for text, count in unfamiliar.most_common(MAX_CODES):
        finding = Finding.warning("draft.unfamiliar_code", value=text, count=count, field=field)
        listings = (Edit("add", (THIS_TABLE, code), text) for code in CODES[field])
        draft.comment(finding.fixed_by_any(listings))


def _hone(draft: Draft) -> None:
    draft.table("hone")
    draft.guess("within_days", 90, "draft.within_days")
    edits = Edit("set", ("hone", "invalid")), Edit("set", ("hone", "reason"), "Honed oversize")
    to_do = Finding.warning("draft.invalid_hones").fixed_by(*edits)
    draft.example("invalid", "number(diameter) > 0.2530", to_do)
    draft.example("reason", "Honed oversize")


def _ticket_log(
    draft: Draft, index: int, log: TicketLogGuess, location: dict[str, str], inventory: Inventory
) -> None:
    draft.table("rulings", index, remark=Finding.guess("draft.ticket_log"))
    draft.set_all(location)
    column = log.group.column(log.fields["decision"])
    for decision in _DECISIONS:
        if spellings := [text for text, meaning in log.decisions.items() if meaning == decision]:
            draft.guess(decision, spellings, "draft.decisions", column=column.name)
        else:
            draft.example(decision, [])
    for text in [text for text, meaning in log.decisions.items() if not meaning][:MAX_CODES]:
        unclear = column.warning("draft.unclear_decision", value=text)
        draft.comment(unclear.fixed_by_any(Edit("add", (THIS_TABLE, d), text) for d in _DECISIONS))
    draft.table("rulings", index, "fields")
    for key, name in log.fields.items():
        draft.guess(key, name, "draft.holds", examples=_examples([log.group.column(name)]))
    if "serial_number" not in log.fields:
        draft.example("serial_number", "...", _to_do("draft.ticket_serials", "serial_number"))
    _lookups(draft, ("rulings", index), location, log.joins, inventory)


def _exclusion(draft: Draft, matches: Matches) -> None:
    to_do = Finding.warning("draft.exclude").fixed_by(Edit("add", ("exclude",)))
    draft.table("exclude", 0, remark=to_do, is_example=True)
    for name, value in PASS_THROUGH_RULE.items():
        draft.example(name, value)
    if types := _values_of(matches.columns_of("feature_type")).most_common():
        counted = (f"{quote(text)} ({count:,})" for text, count in types)
        draft.comment(f"Feature types seen: {listed(counted, MAX_CODES)}.")
