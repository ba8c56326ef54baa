"""Searches unmapped columns for signs of a rejection, and reports any that the records lack.

This is the second half of the census, the independent check for missed rejections. It searches the
text itself, without using the mapping's logic.
"""

import re
from collections.abc import Iterator
from functools import cached_property

import polars as pl

from ...schemas.fields import CANONICAL_FIELDS, LIST_FIELDS, RESULT_FIELDS, UNIT_FIELDS, fold
from ...schemas.findings import THIS_TABLE, Edit, Finding
from ...schemas.rejection_words import (
    ACCEPTED_HEADING,
    CRACK_WORD,
    DENIAL,
    HONE_WORD,
    NO_MARK,
    PROSE_STEMS,
    REJECT_CELL,
    REJECT_HEADING,
    RESULT_HEADING,
    STILL_CRACKED,
    VOID_HEADING,
    VOID_WORD,
    speaks_of_rejection,
)
from ...schemas.tally import ReviewItem
from ..shaping.source_names import SourceNames
from ..text_batch import TextBatch, TextColumn, distinct_values, folded
from .mapping import MappedBatch, columns_of

_TEXT = pl.col("text")
_NUMBER = r"^[-+<>]?[\d.,\s]+%?$"
# A code such as 1, F or X also turns up as a shift, a revision or a tick.
_SHORT = r"(?i)^(?:..?|yes|true|false|\d+)$"
_MAX_REMARKS, _MAX_REMARK_LENGTH = 1_000, 500
# Words that stand on most of so many records are part of the form, such as its procedure's name.
_MIN_COPIES_OF_A_CAPTION = 20


class UnmappedCells:
    """One batch, before any of its rows are split or joined."""

    def __init__(self, batch: TextBatch, mapped: MappedBatch, names: SourceNames) -> None:
        self._batch, self._mapped, self._names = batch, mapped, names
        own = names.study.mapped_fields
        self._carried = names.of(set(own) - {*CANONICAL_FIELDS}) - names.of(CANONICAL_FIELDS)
        self._with_prose: dict[str, pl.DataFrame] = {}
        self._columns = list(self._unmapped_columns())

    def findings(self) -> Iterator[Finding]:
        """An error or a concern for each column that shows a rejection which no record has."""
        names = self._names
        yield from self._in_place_of_ids()
        for column in self._columns:
            if (name := fold(column.name)) in names.ignored or name in names.computed:
                continue
            is_unknown = name not in names.known or name in names.mapped
            for code, rows in self._suspects(column, is_unknown=is_unknown):
                if len(rows := self._unexplained(rows, column)):
                    yield self._finding(code, column, rows)
                    break
            yield from self._not_all_accepted(column) if is_unknown else ()
            if is_unknown and len(rows := self._contradicted(column)):
                yield self._finding("census.unread.void", column, rows)

    def remarks(self) -> list[ReviewItem]:
        """The passing records whose remarks cast doubt on them, even in ignored columns."""
        items: dict[tuple[str, int], ReviewItem] = {}
        for column in self._columns:
            if fold(column.name) in {*self._names.consumed, *self._names.computed}:
                continue
            rows = self._unexplained(self._speaking_of_cracks(column), column)
            for row in [*rows, *self._contradicted(column)][:_MAX_REMARKS]:
                where = column.places["source"][row], column.places["line"][row]
                text = column.text[row][:_MAX_REMARK_LENGTH]
                what = Finding.warning("census.remark", column=column.name, value=text).message
                items.setdefault(where, ReviewItem("remark", what, *where))
        return list(items.values())

    def _in_place_of_ids(self) -> Iterator[Finding]:
        """A rejection code where an id belongs shows a shifted row, or another table's."""
        codes = [code for code in self._names.hints.rejection_codes if not re.search(_SHORT, code)]
        id_names = self._names.of(["form_id", "feature_id", *UNIT_FIELDS])
        for column in (each for each in self._batch.columns if fold(each.name) in id_names):
            # Ids can all differ, so they are not listed. Those of most shops end in a figure.
            rows = (~column.text.str.tail(1).is_between(pl.lit("0"), pl.lit("9"))).arg_true()
            rows = rows.filter(column.text[rows].str.to_lowercase().is_in(codes))
            if len(rows) and len(rows := rows.filter(~self._records["rejects"][rows])):
                value = column.text[rows[0]]
                yield Finding.error("census.code_as_id", column.place(rows[0]), value=value)

    def _unmapped_columns(self) -> Iterator[TextColumn]:
        """A name that only some form versions map is unmapped in the others.

        A field of the user's own is only carried along, and so gives no result either.
        """
        names, version = self._names, self._mapped.fields["form_version"]
        for column in self._batch.columns:
            if fold(column.name) not in names.mapped or fold(column.name) in self._carried:
                yield column
            elif names.study.versions and fold(column.name) not in names.consumed:
                alone = TextBatch(self._batch.places, [column])
                fields = names.study.mapped_fields
                read = [c.text for f in fields for c in columns_of(f, alone, names.study, version)]
                if read and all(text is not column.text for text in read):
                    is_unread = pl.all_horizontal(text.is_null() for text in read)
                    text = pl.select(pl.when(is_unread).then(column.text)).to_series()
                    yield TextColumn(column.name, text, column.places)

    def _suspects(self, column: TextColumn, *, is_unknown: bool) -> Iterator[tuple[str, pl.Series]]:
        """The rows that may show a rejection, with the code of their finding, the surest first."""
        values = distinct_values(column.text).to_frame("text")
        hints, heading = self._names.hints, pl.Series([column.name.replace("_", " ")])

        def rows_where(condition: pl.Expr) -> pl.Series:
            found = values.filter(condition)["text"]
            return column.text.is_in(found.implode()).arg_true() if len(found) else found

        is_code = folded(_TEXT).is_in(list(hints.rejection_codes))
        if not heading.str.contains(RESULT_HEADING).item():
            is_code &= ~_TEXT.str.contains(_SHORT)
        is_mark = heading.str.contains(REJECT_HEADING).item() & ~_TEXT.str.contains(NO_MARK)
        is_mark &= ~folded(_TEXT).is_in(list(hints.codes - hints.rejection_codes))
        if not is_unknown:  # A formula reads it, and may rightly pass a small reading.
            is_mark &= ~_TEXT.str.contains(_NUMBER)
            yield "census.unread.by_formula", rows_where(is_code | is_mark)
            return
        is_carried = fold(column.name) in self._carried
        surest = "census.unread.word" if is_carried else "census.unmapped_rejection"
        yield surest, rows_where(is_code | is_mark)
        yield "census.unread.word", rows_where(_TEXT.str.contains(REJECT_CELL))
        yield "census.unread.word", self._speaking_of_cracks(column)

    def _speaking_of_cracks(self, column: TextColumn) -> pl.Series:
        prose = _TEXT.str.replace_all(DENIAL, "")
        is_honed = prose.str.contains(HONE_WORD) & (pl.col("stage") == "initial")
        rows = self._rows_with_prose(column, prose.str.contains(CRACK_WORD) | is_honed)
        if column.is_label and len(rows):  # A form's label may be a printed instruction.
            texts = column.text[rows]
            return rows.filter(texts.is_in(list(filter(speaks_of_rejection, texts.unique()))))
        return rows

    def _not_all_accepted(self, column: TextColumn) -> Iterator[Finding]:
        """A count of accepted features, which with those rejected must make up those inspected."""
        if column.is_label or not re.search(ACCEPTED_HEADING, column.name.replace("_", " ")):
            return
        others = (
            pl.max_horizontal(f"features_{kind}", pl.col(f"{kind}_features").list.len(), 0)
            for kind in ("rejected", "reported")
        )
        accepted = pl.lit(column.text).cast(pl.Float64, strict=False)
        is_short = accepted + pl.sum_horizontal(others) < pl.col("features_inspected")
        is_compared = pl.col("result").is_null() & pl.col("status").ne_missing("abandoned")
        if len(rows := self._mapped.fields.select((is_short & is_compared).arg_true()).to_series()):
            values = {"column": column.name, "value": column.text[rows[0]], "count": len(rows)}
            found = Finding.concern("census.totals_differ", column.place(rows[0]), **values)
            yield found.fixed_by(Edit("add", (THIS_TABLE, "ignore"), column.name))

    def _contradicted(self, column: TextColumn) -> pl.Series:
        """The passes that this column calls void, or after which it says that the crack stayed."""
        is_pass = ~pl.col("rejects") & pl.col("status").ne_missing("abandoned")
        if re.search(VOID_HEADING, column.name.replace("_", " ")):
            is_marked = pl.lit(~column.text.str.contains(NO_MARK))
            return self._records.filter(is_pass, is_marked)["row"]
        prose = _TEXT.str.replace_all(r"(?i)\bno[t]? (?:scrap|indic|crack)[^,;.]*", "")
        is_still_cracked = (pl.col("stage") == "post_hone") & prose.str.contains(STILL_CRACKED)
        is_void = _TEXT.str.contains(VOID_WORD)
        return self._rows_with_prose(column, is_pass & (is_void | is_still_cracked))

    def _rows_with_prose(self, column: TextColumn, condition: pl.Expr) -> pl.Series:
        if column.name not in self._with_prose:
            has_stem = column.text.str.contains_any(list(PROSE_STEMS), ascii_case_insensitive=True)
            found = pl.DataFrame()
            if len(rows := has_stem.arg_true()):
                most = max(_MIN_COPIES_OF_A_CAPTION, len(column.text) / 2)
                found = self._records[rows].with_columns(text=column.text[rows])
                found = found.filter(pl.len().over("text") < most)
            self._with_prose[column.name] = found
        found = self._with_prose[column.name]
        return found.filter(condition)["row"] if found.height else pl.Series(dtype=pl.UInt32)

    @cached_property
    def _records(self) -> pl.DataFrame:
        """Each record's unit and feature, and whether it shows a rejection or may hide one."""
        fields = self._mapped.fields.with_row_index("row")
        rejects = pl.any_horizontal(
            *(pl.col(field) == "reject" for field in RESULT_FIELDS),
            pl.col("features_rejected") > 0,
            pl.col(LIST_FIELDS[1]).list.len() > 0,
            pl.col("row").is_in(self._mapped.errors["row"].cast(pl.UInt32).implode()),
        )
        places = self._batch.places
        line = pl.format("{} {}", places["source"], places["line"])
        return fields.select(
            "row",
            "status",
            pl.col("stage").fill_null("initial"),
            unit=pl.struct("part_number", pl.coalesce("serial_number", "form_id", line)),
            feature=pl.col("feature_id").str.to_lowercase(),
            rejects=rejects.fill_null(False),
        )

    def _unexplained(self, rows: pl.Series, column: TextColumn) -> pl.Series:
        """Those of the rows for which no record has a rejection.

        A reinspection may recall its feature's rejection. A cell that is the same in all of a
        part's rows, or in all that come from one cell, is about them all.
        """
        if rows.is_empty() or (rows := rows.filter(~self._records["rejects"][rows])).is_empty():
            return rows
        units = self._records["unit"][rows].unique().implode()
        records = self._records.hstack(
            [column.text.alias("text"), *column.places["source", "line"]]
        )
        rejects = pl.col("rejects").any()
        is_explained = (
            (rejects.over("unit", "feature") & pl.col("stage").eq("post_hone"))
            | (rejects.over("unit", "feature") & pl.col("feature").is_not_null())
            | (rejects & (_TEXT.n_unique() == 1)).over("unit", "stage")
            | rejects.over("source", "line")
        )
        unexplained = records.filter(pl.col("unit").is_in(units)).filter(~is_explained)
        return unexplained.filter(pl.col("row").is_in(rows.implode()))["row"]

    def _finding(self, code: str, column: TextColumn, rows: pl.Series) -> Finding:
        """Findings of one column and value are summed over the batches by their `count`."""
        is_error = code == "census.unmapped_rejection"
        values = {"column": column.name, "value": column.text[rows[0]][:80], "count": len(rows)}
        found = Finding(code, "error" if is_error else "concern", column.place(rows[0]), values)
        if code == "census.unread.by_formula":
            found = found.fixed_by(Edit("set", (THIS_TABLE, "computed")))
        elif code == "census.unread.void":
            found = found.fixed_by(Edit("add", ("fields", "status"), column.name))
        else:
            mappable = ("result", "features_rejected", "rejected_features")
            found = found.fixed_by_any(Edit("add", ("fields", f), column.name) for f in mappable)
        return found.fixed_by(Edit("add", (THIS_TABLE, "ignore"), column.name))
