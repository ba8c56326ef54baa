"""Turns stored raw text into stored canonical records, reusing the work of the last run."""

from collections.abc import Iterator, Mapping

import polars as pl

from ..schemas import Problem
from ..schemas.manifest import Stored
from ..schemas.records import FIELD_TYPES, stored_fields
from ..schemas.study.study_file import StudyFile
from ..schemas.wording import quote
from .derived_columns import derive_records
from .field_parsers import FieldParser
from .form_drift import NameUse, find_name_uses
from .mapping import map_fields
from .named_text import Sheet
from .other_columns import OtherColumns
from .record_warnings import Doubt, find_doubts
from .shaping.doubts import oversize_hones, shaping_doubts
from .shaping.jobs import MappingJob
from .shaping.listed_findings import with_findings_joined
from .shaping.lookups import LOOKED_UP
from .shaping.reinspections import with_reinspections
from .shaping.table_checks import table_problems
from .store import Store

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
    batches = _map_job(job, study_file, store)
    if job.by_habits and any(batch.relied_on for batch in batches):
        if len(jobs := job.by_habits()) > 1:
            batches = tuple(batch for each in jobs for batch in _map_job(each, study_file, store))
        # The tables are whole, so the recipe covers all that their habits rest on.
        return tuple(batch.model_copy(update={"relied_on": {}}) for batch in batches)
    return batches


def _map_job(job: MappingJob, study_file: StudyFile, store: Store) -> tuple[RecordBatch, ...]:
    return tuple(_map_sheet(sheet, job, study_file, store) for sheet in job.sheets())


def _still_good(batch: RecordBatch, job: MappingJob, store: Store) -> bool:
    same_habits = all(job.habits.proved(name) == was for name, was in batch.relied_on.items())
    return same_habits and store.holds("cache", batch.digest)


def _map_sheet(sheet: Sheet, job: MappingJob, study_file: StudyFile, store: Store) -> RecordBatch:
    study = study_file.study
    parser = FieldParser(study_file, job.habits)
    source, mapped = study.sources[job.source], map_fields(sheet, study, parser)
    uses = find_name_uses(sheet, mapped.fields["form_version"], job.names)
    problems = list(table_problems(sheet, mapped, parser, job.names, study, source))
    doubts = list(shaping_doubts(sheet, mapped, job.names, study, source))
    if "post_hone_result" in study.mapped_fields:
        sheet, mapped = with_reinspections(sheet, mapped, is_grid=bool(source.grid_columns))
    if source.layout == "form":
        sheet, mapped = with_findings_joined(sheet, mapped, job.names)
    # With its source, a batch differs from that of another source which reads the same file.
    places = sheet.places.with_columns(source_index=job.source)
    others = OtherColumns(sheet, job.names)
    records = _with_citations(derive_records(mapped, places, others, study))
    return RecordBatch(
        digest=store.put(
            "cache", records.drop(FIELD_TYPES.keys() - stored_fields(study.mapped_fields))
        ),
        source=job.source,
        records=records.height,
        uses=tuple(uses),
        doubts=(*find_doubts(mapped, records, study), *doubts, *oversize_hones(sheet, records)),
        record_problems=tuple(_word_faults(mapped.faults)),
        table_problems=tuple(problems),
        relied_on=parser.relied_on,
    )


def _with_citations(records: pl.DataFrame) -> pl.DataFrame:
    """Only a story cites a lookup's row. Other records stay the same when those rows move."""
    is_in_story = (pl.col("rejections") > 0) | (pl.col("stage") == "post_hone")
    cited = (
        pl.when(is_in_story).then(LOOKED_UP) if LOOKED_UP in records else pl.lit(None, pl.String)
    )
    return records.select(pl.exclude(LOOKED_UP), cited.alias(LOOKED_UP))


def _word_faults(faults: pl.DataFrame) -> Iterator[Problem]:
    """One problem for each bad value of a field, at its first place."""
    # A reinspection in the same row shares the faults of that row.
    own = faults.unique(["source", "line", "column", "text", "problem"], maintain_order=True)
    spelling = pl.col("text").str.to_lowercase().alias("spelling")
    values = own.group_by("field", spelling, "problem", maintain_order=True).agg(
        pl.first("source", "line", "column", "text", "remedy"), times=pl.len()
    )
    for column in values.partition_by("field"):
        shown, unshown = column[:_VALUES_SHOWN_PER_COLUMN], column[_VALUES_SHOWN_PER_COLUMN:]
        for fault in shown.iter_rows(named=True):
            value = "the value" if fault["text"] is None else quote(fault["text"])
            again = f" It is in {fault['times']:,} records." if fault["times"] > 1 else ""
            what = f"{value} {fault['problem']}{again}"
            yield Problem(what, fault["remedy"], fault["source"], fault["line"], fault["column"])
        for fault in unshown.head(1).iter_rows(named=True):
            what = f"{unshown['times'].sum():,} more values cannot be used, from here on."
            yield Problem(what, "", fault["source"], fault["line"], fault["column"])
