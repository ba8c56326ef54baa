"""Decides whether to read a spreadsheet number as displayed (62%) or as stored (0.62).

The displayed text is used for a percentage that a formula reads, for an id list that was stored as
one large number, and for ids that differ only in display, such as 1.1 and 1.10. Any other id is
read as stored, since rulings refer to it that way.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import polars as pl
from sqlglot import exp

from ...schemas.fields import COUNT_FIELDS, LIST_FIELDS, UNIT_FIELDS, fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ..expressions import Expression, is_number_call, record_conditions, sql_name
from ..text_batch import TextColumn, place_at
from ..values.number_formats import digits_shown, is_part_of_a_date, is_percent, percent_shown
from .source_names import SourceNames

# The kind and the stored text of each id that is read as displayed.
ShownIds = frozenset[tuple[str, str]]

_ID_FIELDS = ("feature_id", *LIST_FIELDS, *UNIT_FIELDS, "form_id", "form_version")
_WHOLE_DATE = r"^(?:19|20)\d\d-(?:0[1-9]|1[0-2])-[0-3]\d$"
_MAX_IDS_NOTED = 5
_COMPARISONS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.EQ, exp.NEQ, exp.In)
_CUTS_TEXT = (exp.RegexpExtract, exp.RegexpReplace, exp.Left, exp.Substring)
_TEXT, _NAME, _FORMAT = pl.col("text"), pl.col("name"), pl.col("format")


def id_kinds(names: SourceNames) -> dict[str, str]:
    """Map each folded column name that holds an id to its kind of id, such as "feature_id"."""
    kinds: dict[str, str] = {}
    for field in reversed(_ID_FIELDS):
        kind = "feature_id" if field in LIST_FIELDS else field
        kinds |= dict.fromkeys(names.with_inputs(names.of([field])), kind)
    for ours, theirs in (pair for lookup in names.source.lookups for pair in lookup.on.items()):
        kinds[fold(theirs)] = kinds.setdefault(fold(ours), kinds.get(fold(theirs), fold(ours)))
    others = names.dates | names.readings | names.of(COUNT_FIELDS)
    return {name: kind for name, kind in kinds.items() if name not in others}


def ids_that_differ_as_shown(spellings: pl.DataFrame) -> tuple[ShownIds, list[Finding]]:
    """Find the ids that are stored alike but displayed differently, and warn of the first few."""
    found: dict[tuple[str, str], dict[str, list[Place]]] = {}
    has_formats = spellings.filter(_FORMAT.n_unique().over("kind", "text") > 1)
    for cell in has_formats.iter_rows(named=True):
        shown = digits_shown(cell["text"], cell["format"] or "General")
        # 4,000.00 is the same id as 4000.
        shown = re.sub(r",|\.0+$", "", shown) if cell["text"].isdecimal() else shown
        place = Place.in_table(cell["source"], cell["line"], cell["column"])
        found.setdefault((cell["kind"], cell["text"]), {}).setdefault(shown, []).append(place)
    ids, notes = set(), []
    for (kind, text), places in (each for each in found.items() if len(each[1]) > 1):
        tables = [table for each in places.values() for table in {place.table for place in each}]
        # One export pads its ids with zeros, and another does not.
        is_one_id = len(set(tables)) == len(tables) and len({t.lstrip("0") for t in places}) == 1
        ids |= set() if is_one_id else {(kind, text)}
        (first, (place, *_)), (second, (other, *_)) = list(places.items())[:2]
        values = {"value": first, "other_text": second, "other": other, "is_one_id": is_one_id}
        notes.append(Finding.warning("workbooks.ids_as_shown", place, **values))
    return frozenset(ids), notes[:_MAX_IDS_NOTED]


def refuse_dates_as_features(column: TextColumn) -> None:
    """Raise `InputError` for a date as a feature id: a spreadsheet turns "3-5" into a date."""
    is_long = column.text.str.len_bytes() == len("2024-03-05")
    if column.text.filter(is_long).str.contains(_WHOLE_DATE).any():
        row = column.text.str.contains(_WHOLE_DATE).arg_true()[0]
        raise InputError.of("workbooks.date_for_id", column.place(row), value=column.text[row])


def as_shown(
    columns: Mapping[str, pl.DataFrame], places: pl.DataFrame, names: SourceNames, ids: ShownIds
) -> dict[str, pl.DataFrame]:
    """Each column's `named_cells`, with the text to read. Raises `InputError` if in doubt."""
    formatted = {c: each for c, each in columns.items() if each["format"].count()}
    if not formatted:
        return dict(columns)
    pairs = {pair for each in formatted.values() for pair in each["name", "format"].unique().rows()}
    kinds, lists = id_kinds(names), names.with_inputs(names.of(LIST_FIELDS))
    percentages = {name for name, code in pairs if code and is_percent(code)}
    with_sign = {
        n for n in sorted(percentages) if _shows_sign(n, columns, places, names, percentages)
    }

    def shown(column: str, name: str, text: str, code: str, row: int) -> str:
        if name in with_sign and is_percent(code):
            return percent_shown(text)
        if name not in kinds:
            return text
        if is_part_of_a_date(code):
            raise InputError.of("workbooks.date_for_id", place_at(places, row, column), value=text)
        digits = digits_shown(text, code)
        commas = digits.count(",") if text.isdecimal() and kinds[name] == "feature_id" else 0
        is_list = commas > (0 if name in lists else 1)
        return digits if is_list or (kinds[name], text) in ids else text

    read, keys = dict(columns), ["name", "text", "format"]
    for column, cells in formatted.items():
        wanted = cells.with_row_index("row").filter(_NAME.is_in([*with_sign, *kinds]))
        distinct = wanted.drop_nulls(keys).unique(keys, keep="first", maintain_order=True)
        if texts := [shown(column, *cell) for cell in distinct[*keys, "row"].iter_rows()]:
            answers = distinct[keys].with_columns(shown=pl.Series(texts))
            joined = cells.join(answers, keys, "left", maintain_order="left")
            read[column] = joined.with_columns(text=pl.coalesce("shown", "text")).drop("shown")
    return read


class _Use(NamedTuple):
    """How the study's expressions use one column, directly or through others."""

    as_number: bool
    strips_sign: bool
    # 100 if they multiply it by that, and 0.01 if they divide.
    factor: float
    # The numbers, and the folded names, with which they compare it.
    limits: list[float]
    others: set[str]


def _shows_sign(
    name: str,
    columns: Mapping[str, pl.DataFrame],
    places: pl.DataFrame,
    names: SourceNames,
    percentages: Collection[str],
) -> bool:
    """Whether formulas get "62%" from this column. They get 0.62 only if they clearly expect it."""
    use = _use_of(name, names)
    if not use.as_number:
        return False
    cells = pl.concat(
        each.with_row_index("row").filter(name=name).with_columns(column=pl.lit(column))
        for column, each in columns.items()
    )
    has_sign = _FORMAT.is_in(
        [code for code in cells["format"].unique() if code and is_percent(code)]
    )
    number = _TEXT.str.replace(",", ".").cast(pl.Float64, strict=False).abs()
    cells = cells.with_columns(number=number, has_sign=has_sign.fill_null(False)).filter(number > 0)
    signed, bare = cells.filter("has_sign"), cells.filter(~pl.col("has_sign"))
    if signed.is_empty():
        return use.strips_sign

    def error(code: str, cell: pl.DataFrame) -> Finding:
        row, column, text = cell["row", "column", "text"].row(0)
        values = {"value": text, "shown": percent_shown(text), "name": names.as_written(name)}
        return Finding.error(code, place_at(places, row, column), limits=use.limits, **values)

    # As a percentage, such a limit would lie below most readings, and far below some.
    limit, (median, largest) = (
        max(use.limits, default=1),
        signed.select(median=pl.median("number"), most=pl.max("number")).row(0),
    )
    suits_fractions = use.factor == 1 and limit < min(1, 100 * median, 10 * largest)
    if suits_fractions and use.strips_sign:
        raise InputError(error("workbooks.percent_or_fraction", signed))
    if use.others:
        is_held = not (use.limits or use.strips_sign) and use.others <= set(percentages)
    else:
        is_held = suits_fractions or use.factor == 100
    if is_held and not (bare["number"] > 1).any():
        return False
    if not use.strips_sign:
        raise InputError(_with_percent_fixes(error("workbooks.percent", signed), name, names))
    if (fractions := bare.filter(pl.col("number") < min(1, 10 * largest))).height:
        raise InputError(error("workbooks.fraction_among_percentages", fractions))
    return True


def _with_percent_fixes(error: Finding, name: str, names: SourceNames) -> Finding:
    written = names.as_written(name)
    in_percent = f"trim({sql_name(written)}, '<>% ')"
    for formula in () if name in names.computed else (in_percent, f"number({in_percent}) / 100"):
        computed = {written: formula, **names.source.computed}
        error = error.fixed_by(Edit("set", (THIS_TABLE, "computed"), computed))
    return error


def _use_of(name: str, names: SourceNames) -> _Use:
    nodes = [(node, own) for each, own in _reading(name, names) for node in each.tree.walk()]
    limits, others, factor = [], set(), 1.0
    for node, own in nodes:
        read = {fold(column.name) for column in node.find_all(exp.Column)}
        if isinstance(node, _COMPARISONS) and read & own:
            sides = [side.unnest() for side in node.iter_expressions()]
            limits += [abs(n) for n in _numbers(sides) if n]
            others |= read - own
        elif isinstance(node, exp.Mul | exp.Div) and read and read <= own:
            for number in {100.0, 0.01}.intersection(_numbers(node.iter_expressions())):
                factor = number if isinstance(node, exp.Mul) else 1 / number
        elif isinstance(node, exp.Binary) and read & own and not isinstance(node, exp.Connector):
            others |= read - own
    as_number = any(
        (
            is_number_call(node)
            or isinstance(node, exp.Cast)
            or (isinstance(node, exp.Column) and node.name == "flaw_size")
        )
        and any(fold(column.name) in own for column in node.find_all(exp.Column))
        for node, own in nodes
    )
    strips_sign = any(
        isinstance(node, _CUTS_TEXT)
        or (node.is_string and "%" in node.name and not isinstance(node.parent, exp.Predicate))
        for node, _ in nodes
    )
    return _Use(as_number, strips_sign, factor, limits, others)


def _reading(name: str, names: SourceNames) -> Iterator[tuple[Expression, set[str]]]:
    """Each expression that depends on the column, and the names under which it may do so."""
    own = {name}
    for each in names.expressions:
        if not own.isdisjoint(map(fold, each.inputs)):
            yield each, set(own)
            own.update([fold(each.name)] if each.kind == "computed" else [])
    fields = {fold(field) for field in names.study.mapped_fields if own & names.of([field])}
    for each in record_conditions(names.study_file)[0]:
        if not fields.isdisjoint(map(fold, each.inputs)):
            yield each, fields


def _numbers(nodes: Iterable[exp.Expr]) -> list[float]:
    return [float(node.to_py()) for node in nodes if node.is_number]
