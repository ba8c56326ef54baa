"""Reads a plant's own logs of tickets, from files or databases, as rulings."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
from pydantic import ValidationError

from ...schemas.findings import Edit, Finding, InputError, Key, Place, within_table
from ...schemas.records import MOST_REJECTIONS_ON_A_FORM
from ...schemas.study.sources import Source
from ...schemas.study.study_file import StudyFile, TicketLog
from ...schemas.toml_file import wording_of
from ..files import LINE, SmallTable, read_small_table
from ..values import parse_counts, parse_id_lists
from .rulings_file import (
    FEATURE_COLUMNS,
    RULING_COLUMNS,
    Row,
    Rulings,
    Ticket,
    parse_rulings,
    read_rulings,
)


def read_all_rulings(study_file: StudyFile, kept: Path | None = None) -> Rulings:
    """The study's rulings and tickets: from where it says, or from the copies of a `kept` run."""
    own, files = Rulings().own, {}
    tickets: list[Ticket] = []
    if name := study_file.study.settings.adjudications:
        copy = f"rulings/{study_file.locate(name).name}"
        path = kept / copy if kept else study_file.locate(name)
        own, files[copy] = read_rulings(path, name), path.read_bytes()
    for index, log in enumerate(study_file.study.rulings):
        copy = f"tickets/{index + 1}/{study_file.locate(log.path or 'table.parquet').name}"
        key = ("rulings", index)
        with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch, within_table(key):
            if kept:
                path = kept / copy
            elif log.path:
                path = study_file.locate(log.path)
            else:
                path = _fetch(study_file, index, Path(scratch))
            tickets += _read_log(path, log, key)
            files[copy] = path.read_bytes()
    return Rulings(own, tickets, files)


def _fetch(study_file: StudyFile, index: int, folder: Path) -> Path:
    """A log in a database, as a file that the run can keep."""
    from ..databases import read_database  # SQLAlchemy is slow to import.

    keys = study_file.study.rulings[index].model_dump(
        include={"url_env", "url_secret", "table", "query"}, exclude_none=True
    )
    try:
        (table,) = (each.collect().drop(LINE) for each in read_database(Source(**keys)))
    except ValidationError as error:
        # Only the message: the input may be a URL with its password.
        reason, place = wording_of(error.errors()[0]), study_file.place("rulings", index)
        raise InputError.of("rulings.invalid_database", place, reason=reason) from None
    except InputError as error:
        found = error.findings[0]
        raise InputError(found.at(study_file.place("rulings", index, *found.place.key))) from None
    table.sort(table.columns).write_parquet(folder / "table.parquet")
    return folder / "table.parquet"


def _read_log(path: Path, log: TicketLog, log_key: Key) -> Iterator[Ticket]:
    mapped = {key: names for key, names in log.fields if names}
    required = [names[0] for names in mapped.values() if len(names) == 1]
    required += [key for key in ("serial_number", "decision", "reason") if key not in mapped]
    optional = [*(name for names in mapped.values() for name in names), *RULING_COLUMNS]
    table = read_small_table(path, log, required=required, optional=optional)
    columns = {key: key for key in (*RULING_COLUMNS, "count", "ticket")}
    name = log.path or log.table or "the query of [[rulings]]"
    for key, names in mapped.items():
        if not (present := list(filter(table.has, names))):
            error = Finding.error("rulings.no_column", Place(name), field=key, names=names)
            raise InputError(error.fixed_by(Edit("add", (*log_key, "fields", key))))
        columns[key] = present[0]
    # A row that is exported twice is one ticket.
    is_first = table.frame.select(pl.struct(pl.exclude(LINE)).is_first_distinct()).to_series()
    table = replace(table, name=name, frame=table.frame.filter(is_first))
    return _tickets(table, columns, parse_rulings(table, columns, log, log_key))


def _tickets(
    table: SmallTable, columns: dict[str, str], rows: list[tuple[Row, list[Finding]]]
) -> Iterator[Ticket]:
    """One ticket for each feature that a row names."""
    cells = {key: table.cells(column) for key, column in columns.items()}
    counts = parse_counts(cells["count"], decimal=table.decimal)["value"]
    id_lists = parse_id_lists(cells["feature_id"])["value"].to_list()
    lacks = tuple(key for key in FEATURE_COLUMNS if not table.has(columns[key]))
    # Where tickets are numbered, the latest revision of each stands, for each part and feature.
    latest = {
        (cells["ticket"][row] or row, *(rows[row][0][key] for key in FEATURE_COLUMNS)): row
        for row in sorted(range(len(rows)), key=lambda row: _revision_order(rows[row][0]))
    }
    for row in sorted(latest.values()):
        ruling, errors = rows[row]
        written, count = cells["count"][row], counts[row]
        if written and (count is None or count > MOST_REJECTIONS_ON_A_FORM):
            place = Place.in_table(table.name, ruling["line"], columns["count"])
            errors.append(Finding.error("rulings.not_a_count", place, value=written))
        # An open ticket has no decision yet, and that is no error.
        errors = errors if cells["decision"][row] else []
        count = 1 if errors or count is None or ruling["feature_id"] else count
        for feature_id in id_lists[row] or [ruling["feature_id"]]:
            yield Ticket({**ruling, "feature_id": feature_id}, count, lacks, tuple(errors))


def _revision_order(ruling: Row) -> tuple[date, bool]:
    return ruling["decided_day"] or date.min, ruling["decision"] == "crack_like"
