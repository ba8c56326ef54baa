"""Pivots the long layout (one row per field name and value) into records.

A record's rows, or answers, may be in any of a source's files. They are grouped into versions of
the record by the time each was saved. A later answer replaces only the value of the same name. The
previous state is kept as an earlier version, so an overwritten rejection is still seen.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from ...schemas.fields import REJECTION_FIELDS, UNIT_FIELDS, fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ..shaping.cell_marks import FILL, STRUCK_ANSWER, VOID, StruckText
from ..shaping.raw_text import Chunk
from ..shaping.shaper import Shaper
from ..shaping.source_names import SourceNames
from ..text_batch import TextBatch, TextColumn, distinct_values, folded, place_at
from ..values import from_1904, parse_dates
from .field_parsers import InferredLocale

_ROWS_AT_ONCE = 2_000_000
_MAX_COLUMNS = 1_000
_MAX_READS_PER_GROUP = 4
# A later save that repeats all of a form's core fields is complete, and inherits no earlier value.
_CORE_FIELDS = (
    *("inspected_at", *UNIT_FIELDS, "feature_id", "stage"),
    *("result", "features_inspected", "inspected_features"),
)
# A column: whether an answer is struck through with no correction, and so voids its record.
_VOIDS = "voids_record"
_ROWS = pl.col("source_rows")
_SAVED, _HAS_VALUE = pl.col("saved"), pl.col("text").is_not_null()


@dataclass(frozen=True)
class Partition:
    """The records that first appear in one group of chunks, by the hashes of their keys.

    `groups` are all the groups of chunks that hold rows of these records. A night's new rows change
    few partitions.
    """

    hashes: pl.Series
    groups: list[list[Chunk]]
    rows: int
    keys: list[str]

    @property
    def cache_key(self) -> list[object]:
        chunks = [chunk.cache_key for group in self.groups for chunk in group]
        return [chunks, self.keys, len(self.hashes), self.hashes.bitwise_xor()]


class LongRows:
    """Reads a long-layout source. Rows that differ only in name and value form one record.

    The `updated_at` column may differ too, since each answer may have its own time.
    """

    def __init__(self, shaper: Shaper, groups: Sequence[list[Chunk]]) -> None:
        self._shaper, self._groups = shaper, groups
        source, self._names = shaper.source, shaper.names
        self._name, self._value = fold(source.name_column or ""), fold(source.value_column or "")
        self._locale = InferredLocale(self._names, self.texts_under, None)
        self._check_headers()
        left_out = {self._name, self._value, *map(fold, source.ignore)}
        written = (name for group in groups for name in group[0].table.columns)
        # The other columns, by their folded names, as they are first written.
        self._keys: dict[str, str] = {}
        for name in (name for name in written if fold(name) not in left_out):
            self._keys.setdefault(fold(name), name)
        times = self._names.of(["updated_at"])
        times = set() if self._keys.keys() <= times else times
        self._times = [_key(name) for name in self._keys if name in times]
        self._identity = [_key(name) for name in self._keys if name not in times]
        self._identity_names = self._keys.keys() - times
        self._hash = pl.struct(self._identity).hash()

    def partitions(self) -> list[Partition]:
        """Divide the records into partitions, each record in exactly one."""
        hashes = pl.concat(
            self._rows(group, self._identity_names)
            .group_by(hash=self._hash)
            .len("rows")
            .with_columns(group=number)
            for number, group in enumerate(self._groups)
        ).with_columns(owner=pl.min("group").over("hash"))
        # If records are spread over all the chunks, each partition would have to read them all.
        if hashes.select("owner", "group").n_unique() > _MAX_READS_PER_GROUP * len(self._groups):
            hashes = hashes.with_columns(owner=0)
        return [
            Partition(
                owned["hash"].unique(),
                [self._groups[number] for number in owned["group"].unique().sort()],
                int(owned["rows"].sum()),
                list(self._keys.values()),
            )
            for owned in hashes.sort("owner").partition_by("owner")
        ]

    def batches(self, partition: Partition) -> Iterator[TextBatch]:
        """The partition's records, as many at a time as fit in memory."""
        passes = math.ceil(partition.rows / _ROWS_AT_ONCE)
        for number in range(passes):
            wanted = partition.hashes.filter(partition.hashes % passes == number).implode()
            found = (self._rows(g).filter(self._hash.is_in(wanted)) for g in partition.groups)
            if (rows := pl.concat(found, how="diagonal")).height:
                yield self._pivot(rows)

    def names(self) -> list[str]:
        """Every name that the rows give."""
        found = (distinct_values(self._rows(g, {self._name})["name"]) for g in self._groups)
        return pl.concat(found).unique().sort().to_list()

    def texts_under(self, names: set[str]) -> pl.Series:
        """The distinct values under any of these folded names."""
        texts = []
        for group in self._groups:
            rows = self._rows(group, {self._name, self._value, *names})
            texts.append(distinct_values(rows["text"].filter(rows["folded"].is_in(names))))
            texts += [distinct_values(rows[_key(name)]) for name in self._keys if name in names]
        return pl.concat(texts).unique()

    def _rows(self, group: list[Chunk], only: set[str] | None = None) -> pl.DataFrame:
        """The group's rows under our own names. A column that is not read is blank."""
        batch = self._shaper.read(group, only or {self._name, self._value, *self._keys})
        ours = {"name": self._name, "text": self._value} | {_key(n): n for n in self._keys}
        rows = batch.places.with_columns(
            batch.cells_named(name).text.alias(column) for column, name in ours.items()
        )
        names = distinct_values(rows["name"])
        spellings = pl.select(folded(pl.lit(names))).to_series()
        rows = rows.with_columns(
            folded=pl.col("name").replace_strict(names, spellings, default=None).cast(pl.String)
        )
        if group[0].table.counts_days_from_1904:
            is_date, text = pl.col("folded").is_in(self._names.dates), pl.col("text")
            rows = rows.with_columns(text=pl.when(is_date).then(from_1904(text)).otherwise(text))
        return rows

    def _pivot(self, rows: pl.DataFrame) -> TextBatch:
        self._refuse_unnamed_values(rows)
        rows = self._with_records(rows)
        marks = [pl.col(FILL).drop_nulls().str.join(" ")] if FILL in rows else []
        if VOID in rows:
            rows = _with_struck_answers(rows, self._names)
            marks.append(pl.col(VOID).all())
        records = rows.group_by("record").agg(
            pl.first("source", "line", "run", *self._identity),
            *(pl.col(time).get(pl.col("saved").arg_max()) for time in self._times),
            *marks,
            source_rows=_ROWS.sum(),
        )
        records = records.sort("record")
        answers = rows.filter("is_answer").drop_nulls("folded")
        values = (
            answers.drop_nulls("text")
            .unique(["record", "folded", "text"], keep="first", maintain_order=True)
            # A second value under one name gets its own column, to be checked against the first.
            .with_columns(repeat=pl.int_range(pl.len()).over("record", "folded"))
            .select("record", "folded", "repeat", "name", "text", "source", "line", f"^{_VOIDS}$")
        )
        if values.select("folded", "repeat").n_unique() > _MAX_COLUMNS:
            place = Place.in_table(values["source"][0], column=self._shaper.source.name_column)
            raise InputError.of("records.too_many_names", place, limit=_MAX_COLUMNS)
        self._refuse_row_ids(records, values)
        places = records.select("source", "line", "source_rows")
        columns = [TextColumn(name, records[_key(name)], places) for name in self._keys.values()]
        has_edits = records["run"].n_unique() < records.height
        for cells in values.partition_by("folded", "repeat"):
            holding, name = records["record"], cells["folded"][0]
            if has_edits:
                answered = answers.filter(folded=name)["record"]
                holding = _answering_versions(records, answered, name, self._names)
            spread = holding.to_frame("record").join(cells, "record", "left", maintain_order="left")
            its_places = spread.select(pl.col(c).fill_null(places[c]) for c in ("source", "line"))
            columns.append(TextColumn(cells["name"][0], spread["text"], its_places))
            if VOID in records:
                records = records.with_columns(pl.col(VOID) | spread[_VOIDS].fill_null(False))
        return TextBatch(places.hstack(records.select(f"^({VOID}|{FILL})$")), columns)

    def _with_records(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Assign each row to a record (see `_with_versions`).

        With no edits, a form is one record.
        """
        keys = list(self._identity)
        if self._times:
            written = rows.select(pl.coalesce(self._times)).to_series()
            saved = self._times_of(written)
            # A time that cannot be read keeps its rows apart, and the mapping reports it.
            unread = pl.when(saved.is_null()).then(written)
            rows = rows.with_columns(saved=saved.fill_null(datetime.min), unread=unread)
            keys.append("unread")
        rows = rows.with_row_index("form").with_columns(pl.first("form").over(keys))
        differs = pl.col("saved") != pl.col("saved").gather("form")
        if self._times and rows.select(differs.any()).item():
            return _with_versions(rows, self._names)
        return rows.with_columns(record="form", run="form", is_answer=True)

    def _times_of(self, written: pl.Series) -> pl.Series:
        distinct, order = distinct_values(written), self._shaper.source.date_order
        zone = self._names.study.settings.timezone
        parsed = parse_dates(distinct, order=order, timezone=zone)
        if not order and parsed["error"].count() and len(orders := self._locale.date_orders) == 1:
            parsed = parse_dates(distinct, order=orders[0], timezone=zone)
        kind = pl.Datetime("us")
        return written.replace_strict(distinct, parsed["value"], default=None, return_dtype=kind)

    def _check_headers(self) -> None:
        source, errors = self._shaper.source, []
        wanted = {"name_column": source.name_column, "value_column": source.value_column}
        for chunk in (chunk for group in self._groups for chunk in group):
            columns, place = chunk.table.columns, Place.in_table(chunk.label)
            present = set(map(fold, columns))
            for key, name in wanted.items():
                if fold(name or "") not in present:
                    values = {"value": name, "key": key, "columns": columns}
                    error = Finding.error("records.no_layout_column", place, **values)
                    errors.append(error.fixed_by(Edit("set", (THIS_TABLE, key))))
            if present <= {self._name, self._value, *self._names.ignored}:
                errors.append(Finding.error("records.no_key_column", place))
        if errors:
            raise InputError(*dict.fromkeys(errors))

    def _refuse_unnamed_values(self, rows: pl.DataFrame) -> None:
        if (unnamed := rows.filter(pl.col("name").is_null(), pl.col("text").is_not_null())).height:
            place = place_at(unnamed, 0, self._shaper.source.name_column)
            raise InputError.of("records.unnamed_value", place, value=unnamed["text"][0])

    def _refuse_row_ids(self, records: pl.DataFrame, values: pl.DataFrame) -> None:
        if values["folded"].n_unique() == 1 or values["record"].is_duplicated().any():
            return
        for name in self._keys.values():
            if records[_key(name)].is_unique().all() and fold(name) not in self._names.known:
                place = Place.in_table(records["source"][0], column=name)
                keys = [(THIS_TABLE, "ignore"), ("fields", "updated_at")]
                error = Finding.error("records.row_ids", place, value=name)
                raise InputError(error.fixed_by_any(Edit("add", key, name) for key in keys))


def _key(name: str) -> str:
    """A key column's name in our frames. The prefix keeps it apart from our own columns."""
    return f"key {fold(name)}"


def _with_struck_answers(rows: pl.DataFrame, names: SourceNames) -> pl.DataFrame:
    """Replace each struck answer by its correction. With no correction, read it as a struck cell.

    If a replaced answer may be a rejection, the struck answers are kept as an earlier, void record.
    """
    meaning, same_name = StruckText(names), ("record", "folded")
    rows = rows.with_columns(pl.col(VOID, STRUCK_ANSWER).fill_null(False))
    is_given, is_struck = pl.col("is_answer") & _HAS_VALUE, pl.col(VOID) | pl.col(STRUCK_ANSWER)
    rows = rows.with_columns(
        record=pl.col("record").cast(pl.Int64) * 2 + 1,
        is_struck=is_given & is_struck,
        is_replaced=is_given & is_struck & (is_given & ~is_struck).any().over(same_name),
        is_changed=is_given & (pl.col("text").filter(is_given).n_unique().over(same_name) > 1),
    )
    may_reject = pl.col("folded").is_in(meaning.may_reject)
    has_old_version = (pl.col("is_replaced") & may_reject).any() & pl.col("is_changed").any()
    is_old = pl.col("is_struck") | ~pl.col("is_replaced").any().over(same_name)
    old = rows.filter(has_old_version.over("record"), is_old).sort(~is_struck, maintain_order=True)
    old = old.filter(may_reject | ~is_given | pl.struct(*same_name, is_given).is_first_distinct())
    old = old.with_columns(pl.col("record") - 1, pl.lit(True).alias(VOID), _ROWS * 0)
    alone = rows.with_row_index("row").filter("is_struck", ~pl.col("is_replaced"))
    read = [meaning.alone(name or "", text) for name, text in alone["folded", "text"].iter_rows()]
    dropped = alone["row"].filter(pl.Series([text is None for text, _ in read], dtype=pl.Boolean))
    voids = alone["row"].filter(pl.Series([is_void for _, is_void in read], dtype=pl.Boolean))
    row = pl.int_range(pl.len(), dtype=pl.UInt32)
    rows = rows.with_columns(
        pl.when(~pl.col("is_replaced") & ~row.is_in(dropped.implode())).then("text"),
        row.is_in(voids.implode()).alias(_VOIDS),
    )
    return pl.concat([old, rows], how="diagonal")


def _with_versions(rows: pl.DataFrame, names: SourceNames) -> pl.DataFrame:
    """Adds `record`, `run` and `is_answer` to rows that have `form`, `saved`, `folded` and `text`.

    `record` numbers the versions in order. Answers carry over only within a `run` of versions.
    `is_answer` is false for a blank that replaces nothing, and for a value already replaced.
    """
    core = {name: field for field in _CORE_FIELDS for name in names.with_inputs(names.of([field]))}
    is_unread = pl.col("folded").is_in(list(names.unread))
    first_value = pl.when(_HAS_VALUE).then(_SAVED).min().over("form", "folded")
    rows = rows.with_columns(replaces=(first_value < _SAVED).fill_null(False)).with_columns(
        is_answer=_HAS_VALUE | pl.col("replaces")
    )
    field = pl.when("is_answer").then(pl.col("folded").replace_strict(core, default=None))
    rows = rows.with_columns(field=field.cast(pl.String))
    is_new = _SAVED.min().over("form", "field") == _SAVED
    saves = (
        rows.with_columns(new_field=pl.when(is_new).then("field"))
        .group_by("form", "saved")
        .agg(
            (pl.col("replaces") & ~is_unread).any(),
            pl.col("field", "new_field").drop_nulls().n_unique(),
        )
        .sort("form", "saved")
    )
    is_first = pl.col("form").is_first_distinct()
    is_whole = (pl.col("field") > 1) & (
        pl.col("field") == pl.col("new_field").cum_sum().over("form")
    )
    numbered = saves.select(
        "form",
        "saved",
        record=(is_first | pl.col("replaces")).cum_sum(),
        run=(is_first | (pl.col("replaces") & is_whole)).cum_sum(),
    )
    last_answer = pl.when("is_answer").then(_SAVED).max().over("record", "folded")
    versions = rows.join(numbered, ["form", "saved"], maintain_order="left")
    return versions.with_columns(pl.col("is_answer") & (last_answer == _SAVED))


def _answering_versions(
    records: pl.DataFrame, answered: pl.Series, name: str, names: SourceNames
) -> pl.Series:
    """For each record version, the version whose answer to this folded name applies to it.

    A partly saved version also takes missing values from later versions, or it would look like
    another part. It never takes a later version's results.
    """
    own = pl.when(pl.col("record").is_in(answered.implode())).then("record")
    holding = own.forward_fill()
    if name not in names.with_inputs(names.of([*REJECTION_FIELDS, "post_hone_result"])):
        holding = holding.backward_fill()
    return records.select(holding.over("run")).to_series()
