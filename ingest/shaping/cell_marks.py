"""Interprets spreadsheet formatting ("marks"): strikethrough, fill colour and number formats.

Doubt never lowers the risk. A struck rejection still counts, and any other struck value that a
count depends on makes its record void: it adds no inspections and clears nothing.

Until the layout is applied, the results are extra columns of the batch's `places`.
`with_status_and_fill` then turns them into a status column and a `_fill` column.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import polars as pl

from ...schemas.fields import CANONICAL_FIELDS, COUNT_FIELDS, LIST_FIELDS, RESULT_FIELDS, fold
from ...schemas.findings import InputError, Place
from ...schemas.study.sources import OVERRIDING_COLUMNS, matches_pattern
from ..expressions import record_conditions
from ..text_batch import (
    FILL_COLUMN,
    HEADING,
    Mark,
    TextBatch,
    TextColumn,
    folded,
    mark_column,
    place_at,
    trimmed,
)
from ..values.number_formats import can_replace_value, word_shown
from .shown_numbers import ShownIds, as_shown
from .source_names import SourceNames

# Columns added to `places`: whether the row is void, its colours, and in the long layout whether
# its answer is struck. For a grid: the headings of its void cells, and the colour under each
# heading.
VOID, FILL, STRUCK_ANSWER = "is_void", "fill", "is_struck_answer"
_VOID_CELLS, _CELL_FILLS = "void_cells", "cell_fills"
_BREAK = "\x1f"
_ONLY_DESCRIBE = {"inspector", "method", "material", "feature_type", "flaw_size"}
_CALLS = ("rejected_features", "reported_features")
_COUNTED_CALLS = ("features_rejected", "features_reported")


class StruckText:
    """Decides how to read struck-through text in each of a source's columns, by folded name."""

    def __init__(self, names: SourceNames) -> None:
        self._names, self._results = names, names.of(RESULT_FIELDS)
        self._codes = {fold(w): code for w, code in names.study.known_codes("result").items()}
        self._lists, self._counts = names.of(_CALLS), names.of(_COUNTED_CALLS)
        shows_flaws = self._results | self._lists | self._counts | names.readings
        self.may_reject = names.with_inputs(shows_flaws)

    @cached_property
    def decisive(self) -> set[str]:
        """The names on which a count can depend, unlike a remark or an inspector's initials."""
        names = self._names
        conditions, _ = record_conditions(names.study_file)
        fields = {field for field in CANONICAL_FIELDS if field not in _ONLY_DESCRIBE}
        fields.update(field for each in conditions for field in each.inputs)
        keys = (
            fold(key) for each in names.source.lookups for pair in each.on.items() for key in pair
        )
        return names.with_inputs(names.of(fields) | names.readings | set(keys))

    def alone(self, name: str, text: str) -> tuple[str | None, bool]:
        """For a cell that is all struck: the text to read, and whether its record is void."""
        code = self._codes.get(fold(text)) if name in self._results else None
        is_call = name in self._lists | self._counts and re.search("[1-9]", text)
        if code == "reject" or is_call or name not in self.decisive:
            return text, False
        if code and name not in self._names.of(["result"]):  # Only the reinspection is void.
            return None, False
        return text, True

    def corrected(self, name: str, struck: str, standing: str, place: Place) -> str:
        """The text to read where one text was struck and another written.

        Raises `InputError` if the struck one may be a rejection, and the two cannot both be kept.
        """
        pieces = [fold(piece) for piece in (struck, *struck.split(", "))]
        if name not in self.may_reject:
            return standing
        if name in self._lists:
            return f"{struck}, {standing}"
        for piece in (piece for piece in pieces if self._codes.get(piece) == "reject"):
            if name not in self._counts and (name in self._results or not piece.isdecimal()):
                return struck if piece == pieces[0] else piece
        if name in self._results and all(piece in self._codes for piece in pieces[1:]):
            return standing
        if name in self._counts and all(map(str.isdecimal, (*pieces[1:], standing))):
            return max(*pieces[1:], standing, key=int)
        raise InputError.of("workbooks.struck_reading", place, value=struck, rest=standing)


def with_marks_read(
    raw: pl.DataFrame,
    places: pl.DataFrame,
    columns: Collection[str],
    names: SourceNames,
    ids: ShownIds,
    *,
    is_lookup: bool,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Apply the formatting of these `columns`.

    Return the text, and `places` with flags and colours.

    Raises `InputError` at a cell that can be read in two ways.
    """
    meaning = StruckText(names)
    is_marked = {
        c: mark_column("struck", c) in raw or mark_column("format", c) in raw for c in columns
    }
    cells = {
        c: named_cells(raw, c, names, is_lookup=is_lookup)
        for c in columns
        if any(is_marked.values())
    }
    marked = {c: each for c, each in as_shown(cells, places, names, ids).items() if is_marked[c]}
    voids = {}
    for column, each in marked.items():
        _refuse_hidden_values(each, column, places, meaning, names)
        if each["struck"].count():
            marked[column], voids[column] = _without_struck(each, column, places, meaning)
    raw = raw.with_columns(each["text"].alias(column) for column, each in marked.items())
    in_grid = [c for c in columns if not is_lookup and _is_in_grid(c, names)]
    if voids:
        own = {c: void for c, void in voids.items() if c not in in_grid}
        if names.source.layout == "long" and not is_lookup:
            answer = {fold(names.source.name_column or ""), fold(names.source.value_column or "")}
            struck = (
                cells[c]["struck"].is_not_null() & cells[c]["standing"].is_null()
                for c in own
                if fold(c) in answer
            )
            places = places.with_columns(pl.any_horizontal(False, *struck).alias(STRUCK_ANSWER))
            own = {c: void for c, void in own.items() if fold(c) not in answer}
        filled_down = [] if is_lookup else [c for c in own if fold(c) in names.fill_down]
        inherited = [_inherited(own[c], c, cells, places, meaning) for c in filled_down]
        places = places.with_columns(
            pl.any_horizontal(False, *own.values(), *inherited).alias(VOID)
        )
        if void_cells := [pl.when(voids[c]).then(pl.lit(f"{c}=")) for c in in_grid if c in voids]:
            places = places.with_columns(_listed(void_cells).alias(_VOID_CELLS))
    if not is_lookup and FILL_COLUMN in names.known and mark_column("fill", "") in raw:
        places = places.with_columns(**_fills(raw, columns, in_grid))
    return raw, places


def named_cells(
    raw: pl.DataFrame, column: str, names: SourceNames, *, is_lookup: bool
) -> pl.DataFrame:
    """A column's `text` and marks, with the folded `name` by which the study knows each cell."""
    source, own = names.source, fold(column)
    name = pl.lit(own if own in names.known else re.sub(r" \(\d+\)$", "", own))
    if not is_lookup and _is_in_grid(column, names):
        name = pl.lit(fold(source.value_column or ""))
    elif not is_lookup and source.layout == "long" and own == fold(source.value_column or ""):
        given = (raw[c] for c in raw.columns if fold(c) == fold(source.name_column or ""))
        name = folded(pl.lit(next(given, ""))).fill_null("")
    marks: tuple[Mark, ...] = ("struck", "standing", "format")
    found = {m: raw.get_column(mark_column(m, column), default=None) for m in marks}
    return raw.select(text=trimmed(pl.lit(raw[column]))).with_columns(
        name=name, **{m: pl.lit(each).cast(pl.String) for m, each in found.items()}
    )


def _is_in_grid(column: str, names: SourceNames) -> bool:
    patterns = names.source.grid_columns
    is_other = fold(column) in names.known and fold(column) not in map(fold, patterns)
    return not is_other and not column.startswith("__") and matches_pattern(column, patterns)


def _without_struck(
    cells: pl.DataFrame, column: str, places: pl.DataFrame, meaning: StruckText
) -> tuple[pl.DataFrame, pl.Series]:
    """The cells with the text to read, and whether each makes its record void."""
    keys = ["name", "text", "struck", "standing"]
    distinct = cells.with_row_index("row").drop_nulls(["text", "struck"]).unique(keys, keep="first")
    read: list[tuple[str | None, bool]] = []
    for row, name, text, struck, standing in (distinct := distinct.sort("row"))[
        "row", *keys
    ].rows():
        if standing is None:
            read.append(meaning.alone(name, text))
        else:
            place = place_at(places, row, column)
            read.append((meaning.corrected(name, struck, standing, place), False))
    answers = distinct[keys].hstack(
        pl.DataFrame(read, {"read": pl.String, VOID: pl.Boolean}, orient="row")
    )
    joined = cells.join(answers, keys, "left", nulls_equal=True, maintain_order="left")
    text = pl.when(pl.col(VOID).is_null()).then("text").otherwise("read")
    return joined.with_columns(text=text), joined[VOID].fill_null(False)


def _inherited(
    is_void: pl.Series,
    column: str,
    cells: dict[str, pl.DataFrame],
    places: pl.DataFrame,
    meaning: StruckText,
) -> pl.Expr:
    """The rows voided by a filled-down struck value, unless that value's whole row is struck."""
    standing = (
        each["text"].is_not_null() & each["struck"].is_null() & each["name"].is_in(meaning.decisive)
        for each in cells.values()
    )
    own = pl.when(cells[column]["text"].is_not_null()).then(is_void & pl.any_horizontal(standing))
    return own.forward_fill().over(places["source"]).fill_null(False)


def _refuse_hidden_values(
    cells: pl.DataFrame, column: str, places: pl.DataFrame, meaning: StruckText, names: SourceNames
) -> None:
    """Raise `InputError` for a result, count or list that its number format hides.

    A hidden id or date only avoids a visual repeat, but a hidden result may not be meant to count.
    """
    if not (codes := list(filter(can_replace_value, cells["format"].unique()))):
        return
    guarded = meaning.may_reject | names.with_inputs(names.of([*COUNT_FIELDS, *LIST_FIELDS]))
    found = cells.with_row_index("row").drop_nulls("text")
    found = found.filter(pl.col("format").is_in(codes), pl.col("name").is_in(guarded))
    for row, text, code in found.unique(["text", "format"], maintain_order=True)[
        "row", "text", "format"
    ].rows():
        if word_shown(text, code) == "":
            raise InputError.of("workbooks.hidden_value", place_at(places, row, column), value=text)


def _listed(entries: Collection[pl.Expr]) -> pl.Expr:
    return pl.concat_str(pl.lit(""), *entries, separator=_BREAK, ignore_nulls=True)


def _fills(
    raw: pl.DataFrame, columns: Collection[str], in_grid: Collection[str]
) -> dict[str, pl.Expr]:
    if not in_grid:
        return {FILL: pl.lit(raw[mark_column("fill", "")])}
    own = {c: pl.lit(raw[mark_column("fill", c)]) for c in columns if mark_column("fill", c) in raw}
    beside = [colour for column, colour in own.items() if column not in in_grid]
    return {
        FILL: pl.concat_str(pl.lit(""), *beside, separator=" ", ignore_nulls=True),
        _CELL_FILLS: _listed([f"{c}=" + colour for c, colour in own.items() if c in in_grid]),
    }


def with_status_and_fill(batch: TextBatch, names: SourceNames) -> TextBatch:
    """After the layout, mark void records as abandoned, and add `_fill` if the study reads it."""
    places = batch.places
    carried = [name for name in (VOID, FILL, _VOID_CELLS, _CELL_FILLS) if name in places]
    wants_fill = FILL_COLUMN in names.known and batch.cells_named(FILL_COLUMN).is_absent
    if not (carried or wants_fill):
        return batch
    batch = replace(batch, places=places.drop(carried))
    headings = (column.places[HEADING] for column in batch.columns if HEADING in column.places)
    entry = pl.lit(_BREAK) + pl.lit(next(headings, "")) + "="
    if wants_fill:
        colours = [pl.lit(None, pl.String), *([pl.col(FILL)] if FILL in places else [])]
        if _CELL_FILLS in places:
            colours.insert(0, pl.col(_CELL_FILLS).str.extract(entry.str.escape_regex() + r"(\w+)"))
        each_once = pl.concat_str(colours, separator=" ", ignore_nulls=True).str.extract_all(r"\w+")
        text = trimmed(each_once.list.unique(maintain_order=True).list.join(" "))
        fill = TextColumn(FILL_COLUMN, places.with_columns(text=text)["text"], batch.places)
        batch = replace(batch, columns=[*batch.columns, fill])
    if VOID not in places:
        return batch
    in_cell = [pl.col(_VOID_CELLS).str.contains(entry, literal=True)] * (_VOID_CELLS in places)
    return with_abandoned(batch, places.select(pl.any_horizontal(VOID, *in_cell)).to_series())


def with_abandoned(batch: TextBatch, is_void: pl.Series) -> TextBatch:
    """The batch with these records abandoned, whatever status they state."""
    if not is_void.any():
        return batch
    old = batch.cells_named(name := OVERRIDING_COLUMNS["status"])
    text = pl.select(pl.when(is_void).then(pl.lit("abandoned")).otherwise(old.text)).to_series()
    others = [column for column in batch.columns if column.name != name]
    return replace(batch, columns=[*others, TextColumn(name, text, batch.places)])
