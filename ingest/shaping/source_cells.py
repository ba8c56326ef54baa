"""Fetches the source cells of many records at once, to show as evidence. Omits ignored columns.

It reads only those records' rows and does not repeat the shaping, so a nightly run stays quick.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.manifest import StoredInput
from ...schemas.source_rows import CELL_TYPES
from ...schemas.study.sources import OVERRIDING_COLUMNS, matches_pattern
from ..files import LINE
from ..files.layouts.forms.paper_form import FORM_COLUMN
from ..store import Store
from ..text_batch import FILL_COLUMN, TextBatch, folded, named, trimmed
from .lookups import LOOKED_UP
from .raw_text import Chunk, chunks_of, read_batch, with_carried_values
from .source_names import SourceNames

_PLACE = ("source", "line")
_MAX_CELL_LENGTH = 2_000
_OF_READER = re.compile(r"__(?P<mark>[a-z]+)__(?: (?P<name>.*))?", re.DOTALL)
_CITATION = r"(?s)(?:; )?(?P<source>.+?), line (?P<line>\d+)(?:; |$)"
_STAGE = OVERRIDING_COLUMNS["stage"]
_NO_CELLS = pl.DataFrame(schema={**CELL_TYPES, "mark": pl.String}).drop("record", "row")
_NAME = pl.col("name")


class SourceCells:
    """Reads cells from one source's `inputs`, lookups included.

    `hidden` has folded names to omit.
    """

    def __init__(
        self, names: SourceNames, inputs: Sequence[StoredInput], store: Store, hidden: set[str]
    ) -> None:
        self._names, self._source, self._store = names, names.source, store
        self._chunks = chunks_of([each for each in inputs if each.lookup is None])
        self._lookups = chunks_of([each for each in inputs if each.lookup is not None])
        self._marks = {"struck": " (struck through)"}
        if FILL_COLUMN in {*names.mapped, *names.consumed}:
            self._marks["fill"] = " (colour)"
        self._hidden = hidden - set(map(fold, names.of_layout))

    def of(self, records: pl.DataFrame) -> pl.DataFrame:
        """The records' cells, as `CELL_TYPES`.

        Each needs its `record`, place, ids and `source_rows`.
        """
        places = records.select("record", *_PLACE)
        if self._source.layout == "long":
            cells = self._answers(places)
        else:
            if self._source.layout == "form":
                places = self._with_tables(records)
            nth = pl.int_range(pl.len()).over("record")
            cells = self._own_cells(places.with_columns(row=nth), records)
        if self._lookups:
            cells = pl.concat([cells, self._looked_up(records, cells)], how="diagonal_relaxed")
        text, name = pl.col("text"), pl.when(_NAME == "").then(pl.lit("Row")).otherwise(_NAME)
        is_long = text.str.len_chars() > _MAX_CELL_LENGTH
        cells = cells.with_columns(
            name=pl.concat_str(name, "mark", ignore_nulls=True),
            text=pl.when(is_long).then(text.str.head(_MAX_CELL_LENGTH) + "…").otherwise(text),
        )
        return cells.select(*CELL_TYPES).cast(CELL_TYPES)

    def _own_cells(self, places: pl.DataFrame, records: pl.DataFrame) -> pl.DataFrame:
        cells = self._cells_at(places, self._chunks)
        if self._source.grid_columns:
            found = self._in_grid(places, cells, records)
        else:
            found = _joined(places, cells)
        if self._names.fill_down:
            found = pl.concat([_joined(places, self._filled_down(places)), found], how="diagonal")
            found = found.with_columns(line=pl.coalesce("from_line", "line")).drop("from_line")
        labels = [
            (chunk.label, name, line)
            for chunk in _holding(places, self._chunks)
            for name, line in chunk.table.label_lines.items()
        ]
        if not labels:
            return found
        # A form's labelled cells repeat on every row of the raw text, so keep only the first copy.
        lines = pl.DataFrame(labels, ["source", "name", "label_line"], orient="row").unique()
        at = pl.col("label_line")
        found = found.join(lines, ["source", "name"], "left", maintain_order="left")
        is_first = pl.struct("record", "name", "mark", "text").is_first_distinct()
        return found.filter(at.is_null() | is_first).with_columns(
            line=pl.when(at > 0).then(at).otherwise("line")
        )

    def _in_grid(
        self, places: pl.DataFrame, cells: pl.DataFrame, records: pl.DataFrame
    ) -> pl.DataFrame:
        """A record's cells beside the grid, and its own grid cell or else the whole grid row."""
        patterns = self._source.grid_columns
        beside_grid = self._names.known - set(map(fold, patterns))
        names = (name for name in cells["name"].unique() if fold(name) not in beside_grid)
        headings = [name for name in names if matches_pattern(name, patterns)]
        grid = cells.filter(_NAME.is_in(headings))
        ids = records.unpivot([*UNIT_FIELDS, "feature_id"], index="record").drop_nulls()
        # A part and a feature may have the same number, so match only the field that headings give.
        heads = fold(self._source.name_column or "")
        fields = [f for f in (*UNIT_FIELDS, "feature_id") if heads in self._names.of([f])]
        ids = ids.filter(pl.col("variable").is_in(fields))
        ids = ids.select("record", heading=folded(pl.col("value").cast(pl.String))).unique()
        own = places.join(ids, "record", maintain_order="left").join(
            grid.with_columns(heading=folded(_NAME)), [*_PLACE, "heading"], maintain_order="left"
        )
        beside = _joined(places, cells.filter(~_NAME.is_in(headings)))
        whole_rows = _joined(places.join(own, "record", "anti"), grid)
        return pl.concat([beside, own.drop("heading"), whole_rows])

    def _filled_down(self, places: pl.DataFrame) -> pl.DataFrame:
        """The cells that these rows took from above, each with the line that it is `from`."""
        found = [_NO_CELLS.with_columns(from_line="line")]
        for batch in self._batches(_holding(places, self._chunks), self._names.fill_down):
            for column in batch.columns:
                cells = batch.places.select(
                    *_PLACE,
                    name=pl.lit(column.name),
                    text=column.text,
                    from_line=column.places["line"],
                )
                cells = cells.filter(pl.col("from_line") != pl.col("line")).drop_nulls("text")
                found.append(cells.join(places, _PLACE, "semi", maintain_order="left"))
        return pl.concat(found, how="diagonal_relaxed")

    def _with_tables(self, records: pl.DataFrame) -> pl.DataFrame:
        """The records' lines.

        A record merged from many rows of a form gets every line of its table.
        """
        is_merged = pl.col("source_rows") > 1
        places = records.select("record", *_PLACE)
        merged = places.filter(records.select(is_merged).to_series())
        rows = list(self._rows(_holding(merged, self._chunks), pl.lit(True)))
        if not rows:
            return places
        blank = pl.DataFrame(schema=dict.fromkeys((FORM_COLUMN, _STAGE), pl.String))
        lines = pl.concat(
            [blank, *(at.hstack(raw.select(f"^({FORM_COLUMN}|{_STAGE})$")) for at, raw in rows)],
            how="diagonal",
        ).select(*_PLACE, _STAGE, form=pl.col(FORM_COLUMN).str.json_path_match("$.record"))
        tables = merged.join(lines, _PLACE).drop("line")
        whole = tables.join(lines, ["source", _STAGE, "form"], nulls_equal=True)
        return pl.concat([places, whole.select(places.columns)]).unique().sort("record", "line")

    def _answers(self, places: pl.DataFrame) -> pl.DataFrame:
        """The cells of long-layout records: one from each row that has the record's keys."""
        rows = self._same_keys(places)
        cells = self._cells_at(rows, self._chunks)
        if self._names.fill_down:
            cells = pl.concat([self._filled_down(rows), cells], how="diagonal")
        roles = {name: fold(name) for name in cells["name"].unique()}
        role = _NAME.replace_strict(roles, default=None, return_dtype=pl.String)
        names, values = map(fold, self._names.of_layout)
        asked = cells.filter(role == names, pl.col("mark").is_null()).unique(_PLACE, keep="first")
        rows = _joined(rows, asked.select(*_PLACE, asked="text")).filter(
            ~folded(pl.col("asked")).is_in(list(self._hidden))
        )
        times = cells.filter(role.is_in(list(self._names.of(["updated_at"])))).unique(_PLACE)
        rows = rows.join(times.select(*_PLACE, saved="text"), _PLACE, "left", maintain_order="left")
        # A name that was answered more than once has each answer in the `row` of its own save.
        same_name = ("record", folded(pl.col("asked")))
        rows = rows.with_columns(nth=pl.int_range(pl.len()).over(*same_name, "saved"))
        save = pl.struct("saved", "nth").rank("dense").over("record")
        rows = rows.with_columns(row=pl.when(pl.len().over(same_name) > 1).then(save).otherwise(0))
        keys = _joined(
            rows.unique(["record", "row"], keep="first", maintain_order=True),
            cells.filter(~role.is_in([names, values])),
        )
        if "from_line" in keys:
            keys = keys.with_columns(line=pl.coalesce("from_line", "line"))
        answers = _joined(rows, cells.filter(role == values)).with_columns(name="asked")
        return pl.concat([keys, answers])

    def _same_keys(self, places: pl.DataFrame) -> pl.DataFrame:
        left_out = {*map(fold, self._names.of_layout), *self._names.ignored}
        written = {fold(name) for chunk in self._chunks for name in chunk.table.columns} - left_out
        keys = sorted(written - self._names.of(["updated_at"]) or written)

        def keyed(batch: TextBatch) -> pl.DataFrame:
            texts = pl.DataFrame({key: batch.cells_named(key).text for key in keys})
            return batch.places.select(*_PLACE, key=texts.hash_rows())

        rows = pl.concat(map(keyed, self._batches(self._chunks, keys)))
        wanted = places.join(rows, _PLACE).select("record", "key").unique()
        return rows.join(wanted, "key", maintain_order="left").select("record", *_PLACE)

    def _looked_up(self, records: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
        """The cells of the rows that each record cites, less those that it has itself."""
        cited = pl.col(LOOKED_UP).cast(pl.String).str.extract_all(_CITATION)
        places = records.select("record", place=cited).explode("place").drop_nulls()
        places = places.with_columns(pl.col("place").str.extract_groups(_CITATION)).unnest("place")
        places = places.with_columns(pl.col("line").cast(pl.Int64), row=0)
        cells = _joined(places, self._cells_at(places, self._lookups))
        # A name that the record has too is not taken from the lookup.
        return cells.join(own, ["record", "name"], "anti", maintain_order="left")

    def _cells_at(self, places: pl.DataFrame, chunks: Sequence[Chunk]) -> pl.DataFrame:
        """The filled cells of these rows, from left to right."""
        found, wanted = [_NO_CELLS], places.select(_PLACE).unique()
        is_near = pl.col(LINE).is_in(wanted["line"].unique().implode())
        for at, raw in self._rows(_holding(places, chunks), is_near):
            at = at.with_row_index("at").join(wanted, _PLACE, "semi", maintain_order="left")
            if at.is_empty() or not (shown := list(self._shown(raw.columns))):
                continue
            columns, names, marks = zip(*shown, strict=True)
            texts = raw[at["at"]].select(pl.concat_list(map(named, columns))).to_series()
            column = pl.int_range(pl.len()) % len(columns)
            cells = at.select(*_PLACE, text=texts).explode("text")
            cells = cells.with_columns(
                name=pl.lit(pl.Series(names)).gather(column),
                text=trimmed(pl.col("text").cast(pl.String)),
                mark=pl.lit(pl.Series(marks, dtype=pl.String)).gather(column),
            )
            found.append(cells.drop_nulls("text").select(_NO_CELLS.columns))
        return pl.concat(found, how="vertical_relaxed")

    def _shown(self, columns: Iterable[str]) -> Iterator[tuple[str, str, str | None]]:
        """Each raw column that is shown, with its name and the words for its mark."""
        for column in columns:
            own = _OF_READER.fullmatch(column)
            name, mark = (
                (own["name"] or "", self._marks.get(own["mark"])) if own else (column, None)
            )
            if (mark or not own) and fold(name) not in self._hidden:
                yield column, name, mark

    def _rows(
        self, chunks: Sequence[Chunk], which: pl.Expr
    ) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Some rows' places, and their raw text. Small tables share a part, which is read once."""
        parts: dict[str, list[Chunk]] = {}
        for chunk in chunks:
            parts.setdefault(chunk.part, []).append(chunk)
        for part, sharing in parts.items():
            scan = self._store.scan("raw", part)
            if len(sharing) == 1:
                raw = sharing[0].within(scan).filter(which).collect()
                yield (
                    raw.select(line=LINE).select(source=pl.lit(sharing[0].label), line="line"),
                    raw,
                )
                continue
            whole = scan.collect()
            spans = [(e.label, e.table.first_row or 0, e.within(whole).height) for e in sharing]
            first = pl.col("first")
            rows = pl.DataFrame(spans, ["source", "first", "rows"], orient="row")
            rows = rows.select("source", at=pl.int_ranges(first, first + pl.col("rows")))
            rows = rows.explode("at").drop_nulls()
            raw = whole[rows["at"]]
            yield rows.select("source", line=raw[LINE]), raw

    def _batches(self, chunks: Sequence[Chunk], only: Collection[str]) -> Iterator[TextBatch]:
        """These columns as the mapping read them. Small tables that are alike are read together."""
        groups: dict[object, list[Chunk]] = {}
        for number, chunk in enumerate(with_carried_values(chunks, self._store, self._names)):
            is_shared = chunk.table.first_row is not None
            groups.setdefault(
                (chunk.part, chunk.table.columns) if is_shared else number, []
            ).append(chunk)
        return (read_batch(group, self._store, self._names, only) for group in groups.values())


def hidden_names(names: SourceNames) -> set[str]:
    """The folded names that a source ignores, has no other use for, and does not ask to show."""
    return names.unread - set(map(fold, names.source.show))


def _holding(places: pl.DataFrame, chunks: Sequence[Chunk]) -> list[Chunk]:
    labels = set(places["source"].unique())
    return [chunk for chunk in chunks if chunk.label in labels]


def _joined(places: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    return places.join(cells, _PLACE, maintain_order="left_right")
