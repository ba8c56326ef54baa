"""Reads Parquet files in batches of rows, and converts typed columns to text."""

import json
from collections.abc import Iterator
from urllib.parse import unquote

import polars as pl

from ....schemas.study.read_options import DecimalMark
from ..input_file import InputFile
from ..table import BATCH_ROWS, LINE, Columns, TextTable, name_key

LARGEST_EXACT_WHOLE = 2.0**53
_BATCH_CELLS = 12_000_000
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(file: InputFile) -> list[TextTable]:
    """The file's one table. The fields of a struct become columns named outer.inner."""
    scan = pl.scan_parquet(file.path or file.read_all(), glob=False, hive_partitioning=False)
    schema = scan.collect_schema()
    flat = _flattened(pl.DataFrame(schema=schema))
    partitions = _partitions(file, [column.name for column in flat])
    names = [*(column.name for column in flat), *partitions]
    columns = Columns({str(i): name for i, name in enumerate(names)}, file)
    has_fractions = any(column.dtype.is_float() or column.dtype.is_decimal() for column in flat)
    decimal = file.options.decimal or ("." if has_fractions else None)

    def batches() -> Iterator[pl.DataFrame]:
        rows = scan.select(pl.len()).collect().item()
        if rows:
            file.account.claim("value", 1, range(len(columns.names)), rows)
        step = min(BATCH_ROWS, _BATCH_CELLS // max(1, len(names)))
        for first in range(0, rows, step):
            typed = scan.slice(first, step).collect()
            constants = (
                pl.repeat(v, typed.height, dtype=pl.String, eager=True) for v in partitions.values()
            )
            cells = [each.alias(str(i)) for i, each in enumerate([*_flattened(typed), *constants])]
            lines = pl.int_range(first + 1, first + 1 + typed.height, eager=True).alias(LINE)
            yield columns.batch(as_text(pl.DataFrame([lines, *cells]), decimal=decimal or "."))

    return [
        TextTable(file.member, columns.names, batches(), file.notes, decimal, account=file.account)
    ]


def _flattened(frame: pl.DataFrame) -> list[pl.Series]:
    flat: list[pl.Series] = []
    for column in frame.get_columns():
        if isinstance(column.dtype, pl.Struct):
            fields = _flattened(column.struct.unnest())
            flat.extend(field.alias(f"{column.name}.{field.name}") for field in fields)
        else:
            flat.append(column)
    return flat


def _partitions(file: InputFile, names: list[str]) -> dict[str, str | None]:
    """Expected columns that a partitioned data set keeps in folder names such as part=A."""
    folders = file.path.parts[:-1] if file.path else file.member.split("/")[:-1]
    wanted = file.expected - set(map(name_key, names))
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
    return {k: None if v == _NULL_PARTITION else v for k, v in pairs if name_key(k) in wanted}


def as_text(frame: pl.DataFrame, *, decimal: DecimalMark = ".") -> pl.DataFrame:
    """Typed columns as text that reads back exactly. Empty text and NaN are null; `LINE` stays."""
    columns = []
    for column in frame.get_columns():
        text = column if column.name == LINE else _column_as_text(column)
        has_fractions = column.dtype.is_float() or column.dtype.is_decimal()
        columns.append(text.str.replace(r"\.", ",") if has_fractions and decimal == "," else text)
    return pl.DataFrame(columns)


def _column_as_text(column: pl.Series) -> pl.Series:
    kind, cell = column.dtype, pl.first()
    if kind == pl.String and not (column == "").any():
        return column
    if isinstance(kind, pl.Datetime | pl.Date):
        # Formatting is slow, and a form's rows share their times.
        distinct = column.unique()
        clock = "" if kind == pl.Date else " %H:%M:%S%.f"
        offset = "%:z" if getattr(kind, "time_zone", None) else ""
        written = distinct.dt.to_string(f"%Y-%m-%d{clock}{offset}")
        return column.replace_strict(distinct, written, default=None, return_dtype=pl.String)
    if kind.is_float():
        whole = (cell == cell.floor()) & (cell.abs() < LARGEST_EXACT_WHOLE)
        digits = cell.cast(pl.Int64, strict=False).cast(pl.String)
        text = pl.when(whole).then(digits).otherwise(cell.fill_nan(None).cast(pl.String))
    elif isinstance(kind, pl.Decimal):
        text = cell.cast(pl.String).str.replace(r"\.0+$", "")
    elif isinstance(kind, pl.List | pl.Array):
        return _lists_as_text(column.cast(pl.List(kind.inner)))
    elif isinstance(kind, pl.Duration):
        text = cell.dt.to_string("iso")
    elif isinstance(kind, pl.Binary | pl.Struct | pl.Object):
        return pl.Series(column.name, [_object_as_text(value) for value in column], pl.String)
    else:
        text = cell.cast(pl.String)
    return column.to_frame().select(pl.when(text != "").then(text)).to_series().alias(column.name)


def _lists_as_text(lists: pl.Series) -> pl.Series:
    items = pl.DataFrame({"item": lists}).with_row_index().explode("item", empty_as_null=True)
    joined = (
        items.with_columns(_column_as_text(items["item"]))
        .group_by("index", maintain_order=True)
        .agg(pl.col("item").str.join(", "))
    )
    return _column_as_text(joined["item"]).alias(lists.name)


def _object_as_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="backslashreplace") or None
    if isinstance(value, dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return None if value is None else str(value)
