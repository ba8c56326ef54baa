"""Turns stored raw text into stored canonical records, reusing the work of the last run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from ..schemas import InputError, Problem
from ..schemas.errors import quote
from ..schemas.fields import fold
from ..schemas.manifest import Stored, StoredInput, StoredTable
from ..schemas.records import FIELD_TYPES, stored_fields
from ..schemas.sources import Source
from ..schemas.study import StudyFile
from .code_fingerprint import code_fingerprint
from .derived_columns import derive_records
from .field_parsers import FieldParser, TableHabits
from .form_drift import NameUse, find_name_uses, missing_columns
from .long_layout import LongRows
from .mapping import map_fields
from .named_text import Sheet, named, trimmed, wide_sheet
from .other_columns import OtherColumns
from .record_warnings import Doubt, find_doubts
from .store import Store, settings_digest

_VALUES_SHOWN_PER_COLUMN = 10


class RecordBatch(Stored):
    """Canonical records on the cache shelf, and what was seen in making them."""

    digest: str
    source: int
    records: int
    uses: tuple[NameUse, ...]
    doubts: tuple[Doubt, ...]
    # Faults in single records, and faults of a whole table, which quarantine cannot set aside.
    record_problems: tuple[Problem, ...]
    table_problems: tuple[Problem, ...]
    relied_on: dict[str, list[str]]


@dataclass(frozen=True)
class MappingJob:
    """A piece of raw text to map. `recipe` is a digest of all that its records depend on."""

    recipe: str
    rows: int
    source: int
    sheets: Callable[[], Iterator[Sheet]]
    habits: TableHabits
    # The header of a wide table, and the table's name.
    header: tuple[str, tuple[str, ...]] | None = None


def plan_mapping(
    study_file: StudyFile, index: int, inputs: Sequence[StoredInput], store: Store
) -> list[MappingJob]:
    """The jobs for one source: one for each stored part if it is wide, and one in all if long."""
    study, source = study_file.study, study_file.study.sources[index]
    settings = settings_digest(
        code_fingerprint(),
        index,
        study.model_dump(include={"fields", "versions", "values"}),
        source.model_dump(),
        study.settings.timezone,
        study_file.path.name,
    )
    tables = [(stored.label(table), table) for stored in inputs for table in stored.tables]
    if source.layout == "long":
        _check_long_headers(source, tables)
        rows = LongRows(study, source, inputs, store)
        marks = {table.decimal for _, table in tables}
        mark = source.decimal or (marks.pop() if len(marks) == 1 else None)
        habits = TableHabits(study_file, rows.texts_under, source.date_order, mark)
        recipe = settings_digest(settings, mark, [(label, t.parts) for label, t in tables])
        return [MappingJob(recipe, sum(t.rows for _, t in tables), index, rows.sheets, habits)]
    jobs = []
    for label, table in tables:
        texts_under = partial(_texts_under, table, store)
        mark = source.decimal or table.decimal
        habits = TableHabits(study_file, texts_under, source.date_order, mark)
        for part in table.parts:
            recipe = settings_digest(settings, mark, label, part)
            sheets = partial(_wide_sheets, store, part, label)
            rows_in_part = table.rows // len(table.parts)
            header = (label, table.columns)
            jobs.append(MappingJob(recipe, rows_in_part, index, sheets, habits, header))
    return jobs


def run_mapping(
    job: MappingJob,
    study_file: StudyFile,
    store: Store,
    earlier: Mapping[str, tuple[RecordBatch, ...]],
) -> tuple[RecordBatch, ...]:
    """The job's records: from `earlier` if nothing that shaped them has changed."""
    batches = earlier.get(job.recipe, ())
    if batches and all(_still_good(batch, job, store) for batch in batches):
        return batches
    return tuple(_map_sheet(sheet, job, study_file, store) for sheet in job.sheets())


def _still_good(batch: RecordBatch, job: MappingJob, store: Store) -> bool:
    same_habits = all(job.habits.proved(name) == was for name, was in batch.relied_on.items())
    return same_habits and store.holds("cache", batch.digest)


def _map_sheet(sheet: Sheet, job: MappingJob, study_file: StudyFile, store: Store) -> RecordBatch:
    study = study_file.study
    parser = FieldParser(study_file, job.habits)
    mapped = map_fields(sheet, study, parser)
    # With its source, a batch differs from that of another source which reads the same file.
    places = sheet.places.with_columns(source_index=job.source)
    others = OtherColumns(sheet, study, study.sources[job.source])
    records = derive_records(mapped, places, others, study)
    uses = find_name_uses(sheet, records["form_version"], study.sources[job.source])
    versions = {use.version for use in uses}
    table_problems = list(missing_columns(*job.header, versions, study)) if job.header else []
    if len(parser.relied_on.get("date_orders", ())) > 1:
        what = "has some dates with the day first, and others with the month first."
        remedy = "Write all its dates one way, best as 2024-01-31. date_order says which is meant."
        table_problems.append(Problem(what, remedy, records["source"][0]))
    return RecordBatch(
        digest=store.put(
            "cache", records.drop(FIELD_TYPES.keys() - stored_fields(study.mapped_fields))
        ),
        source=job.source,
        records=records.height,
        uses=tuple(uses),
        doubts=tuple(find_doubts(mapped, records, study)),
        record_problems=tuple(_word_faults(mapped.faults)),
        table_problems=tuple(table_problems),
        relied_on=parser.relied_on,
    )


def _word_faults(faults: pl.DataFrame) -> Iterator[Problem]:
    """One problem for each bad value of a column, at its first place."""
    values = faults.group_by("column", "text", "problem", maintain_order=True).agg(
        pl.first("source", "line", "remedy"), times=pl.len()
    )
    for column in values.partition_by("column"):
        shown, unshown = column[:_VALUES_SHOWN_PER_COLUMN], column[_VALUES_SHOWN_PER_COLUMN:]
        for fault in shown.iter_rows(named=True):
            value = "the value" if fault["text"] is None else quote(fault["text"])
            again = f" It is in {fault['times']:,} records." if fault["times"] > 1 else ""
            what = f"{value} {fault['problem']}{again}"
            yield Problem(what, fault["remedy"], fault["source"], fault["line"], fault["column"])
        for fault in unshown.head(1).iter_rows(named=True):
            what = f"{unshown['times'].sum():,} more values cannot be used, from here on."
            yield Problem(what, "", fault["source"], fault["line"], fault["column"])


def _wide_sheets(store: Store, part: str, label: str) -> Iterator[Sheet]:
    yield wide_sheet(store.get("raw", part), label)


def _texts_under(table: StoredTable, store: Store, names: set[str]) -> pl.Series:
    columns = [
        store.scan("raw", part).select(text=named(column)).unique()
        for part in table.parts
        for column in table.columns
        if fold(column) in names
    ]
    return pl.concat(columns).select(trimmed(pl.col("text"))).unique().collect().to_series()


def _check_long_headers(source: Source, tables: list[tuple[str, StoredTable]]) -> None:
    wanted = {"name_column": source.name_column or "", "value_column": source.value_column or ""}
    problems = []
    for label, table in tables:
        present = {fold(column) for column in table.columns}
        for key, name in wanted.items():
            if fold(name) not in present:
                remedy = f"Set {key} to one of: {', '.join(map(quote, table.columns))}."
                problems.append(Problem(f"has no column {quote(name)}.", remedy, label))
        if present <= {*map(fold, wanted.values()), *map(fold, source.ignore)}:
            what = "has no column that tells one record from another."
            problems.append(Problem(what, "Export the form's id, and do not ignore it.", label))
    if problems:
        raise InputError(*problems)
