"""Parquet files, a slice of rows at a time."""

from collections.abc import Iterator
from urllib.parse import unquote

import polars as pl

from ..columns import Columns, name_key
from ..input_file import InputFile
from ..table import BATCH_ROWS, LINE, TextTable, as_text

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
        step = min(BATCH_ROWS, _BATCH_CELLS // max(1, len(names)))
        for first in range(0, rows, step):
            typed = scan.slice(first, step).collect()
            constants = (
                pl.repeat(v, typed.height, dtype=pl.String, eager=True) for v in partitions.values()
            )
            cells = [each.alias(str(i)) for i, each in enumerate([*_flattened(typed), *constants])]
            lines = pl.int_range(first + 1, first + 1 + typed.height, eager=True).alias(LINE)
            yield columns.batch(as_text(pl.DataFrame([lines, *cells]), decimal=decimal or "."))

    return [TextTable(file.member, columns.names, batches(), file.notes, decimal)]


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
    """Expected columns that a partitioned data set keeps in its folders' names, as part=A."""
    folders = file.path.parts[:-1] if file.path else file.member.split("/")[:-1]
    wanted = file.expected - set(map(name_key, names))
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
    return {k: None if v == _NULL_PARTITION else v for k, v in pairs if name_key(k) in wanted}
