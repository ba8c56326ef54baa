"""Reads PostgreSQL's rows with COPY, so that no Python object is made for each value.

The text comes out as `values_to_text` would write the driver's values.
"""

import selectors
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import polars as pl
from psycopg import Connection, errors, pq
from psycopg.adapt import Transformer

from ...schemas.study.read_options import DecimalMark
from .values_to_text import format_value

_BATCH_BYTES = 8_000_000
_TIMESTAMP, _TIMESTAMP_TZ = "1114", "1184"
# The types that PostgreSQL writes as we do: name, the integers, text, char, varchar and uuid.
_UNCHANGED_TYPES = {"19", "20", "21", "23", "25", "1042", "1043", "2950"}
# For other common types, a pattern of the values that need no change. The driver parses the rest.
_FRACTION = r"^(-?[1-9]\d{0,14}|0|-?\d+\.\d*[1-9]\d*)$"
_PLAIN = {
    "700": _FRACTION,  # real
    "701": _FRACTION,  # double precision
    "1700": _FRACTION,  # numeric
    "1082": r"^\d{4}-\d\d-\d\d$",  # date
    _TIMESTAMP: r"^\d{4}-.{14}(\.\d+)?$",
}


def copied_rows(
    connection: Connection,
    sql: str,
    types: Sequence[str],
    mark: DecimalMark,
    is_timed_out: Callable[[], bool],
) -> Iterator[pl.DataFrame]:
    """The query's rows as text, in batches. `types` are those of the columns after the first."""
    schema = dict.fromkeys(map(str, range(len(types) + 1)), pl.String)

    def parsed(lines: bytes) -> pl.DataFrame:
        key, *columns = pl.read_csv(lines, has_header=False, schema=schema, null_values=[""])
        cells = zip(columns, types, strict=True)
        return pl.DataFrame([key, *(_reformatted(*each, mark, connection) for each in cells)])

    # Each batch is parsed while the next one arrives, so that the server never waits.
    with ThreadPoolExecutor(1) as parser:
        last = None
        for lines in _csv_lines(connection.pgconn, sql, is_timed_out):
            last, earlier = parser.submit(parsed, lines), last
            if earlier:
                yield earlier.result()
        if last:
            yield last.result()


def _csv_lines(
    server: pq.abc.PGconn, sql: str, is_timed_out: Callable[[], bool]
) -> Iterator[bytes]:
    """Stream a COPY through libpq, as psycopg's own loop takes three times the server's time."""
    server.send_query(f"COPY ({sql}) TO STDOUT (FORMAT CSV)".encode())
    with selectors.DefaultSelector() as arrivals:
        arrivals.register(server.socket, selectors.EVENT_READ)

        def wait() -> None:
            while not arrivals.select(0.1) and not server.flush():
                if is_timed_out():
                    raise errors.QueryCanceled("the server has stopped answering")
            server.consume_input()

        def check_result() -> None:
            while server.is_busy():
                wait()
            result = server.get_result()
            if result and result.status == pq.ExecStatus.FATAL_ERROR:
                raise errors.error_from_result(result)

        check_result()
        lines, next_row = bytearray(), server.get_copy_data
        while True:
            size, row = next_row(1)
            if size > 0:
                lines += row
            elif size < 0:
                break
            elif len(lines) < _BATCH_BYTES:
                wait()
            else:
                yield bytes(lines)
                lines.clear()
        check_result()  # An error can follow any number of good rows.
        check_result()  # The end of the results, which frees the connection.
    if lines:
        yield bytes(lines)


def _reformatted(
    cells: pl.Series, kind: str, mark: DecimalMark, connection: Connection
) -> pl.Series:
    kind = _TIMESTAMP if kind == _TIMESTAMP_TZ else kind  # The query has taken the zone off.
    is_to_the_second = kind == _TIMESTAMP and (cells.str.len_bytes() == 19).all()
    if kind in _UNCHANGED_TYPES or is_to_the_second:
        return cells
    texts = cells.drop_nulls()
    others = (texts.filter(~texts.str.contains(_PLAIN[kind])) if kind in _PLAIN else texts).unique()
    load = Transformer(connection).get_loader(int(kind), pq.Format.TEXT).load
    formatted = [format_value(load(text.encode()), mark) or None for text in others]
    usual = pl.col(cells.name)
    if kind == _TIMESTAMP:
        usual = (
            pl.when(usual.str.len_bytes() > 19).then(usual.str.pad_end(26, "0")).otherwise(usual)
        )
    elif mark != ".":
        usual = usual.str.replace(".", mark, literal=True)
    if formatted:
        new = pl.Series(formatted, dtype=pl.String)
        usual = pl.col(cells.name).replace_strict(others, new, default=usual)
    return cells.to_frame().select(usual).to_series()
