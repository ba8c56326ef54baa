"""Turns a study's stored raw text into validated records, and gathers the findings about them.

The work is split into jobs (see `shaping.jobs`). Each job's batches of records are cached, and
reused while its input and settings are unchanged.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Place
from ...schemas.manifest import Stored, StoredFinding, StoredInput
from ...schemas.records import FIELD_TYPES, stored_fields
from ...schemas.study.checks import study_warnings
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.sources import OVERRIDING_COLUMNS
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import FieldName, Reading, ReviewItem
from ..expressions import record_conditions
from ..files.load import table_key
from ..shaping.condition_numbers import with_condition_numbers
from ..shaping.jobs import MappingJob, plan_mapping
from ..shaping.paper_forms import absent_blocks
from ..shaping.split_and_join import merge_form_rows, with_reinspections
from ..shaping.table_checks import OVERSIZE_HONES, oversize_hones, shaping_warnings, table_errors
from ..store import BATCHES_AT_ONCE, Store
from ..text_batch import TextBatch
from .derived_columns import derive_records
from .drift import NameUse, check_drift, field_names, find_name_uses
from .field_parsers import FieldParser, error_findings
from .mapping import OtherColumns, map_fields
from .reading_summary import summarize_reading
from .record_warnings import check_records, summed
from .shared_ids import shared_id_findings
from .unmapped_cells import UnmappedCells

_UNMAPPED = "census.unmapped_rejection"


class RecordBatch(Stored):
    """One batch of mapped records, cached under `digest`, with the findings from mapping it.

    Quarantine can set aside the records of `record_errors`, but not `table_errors`. `relied_on`
    holds the properties of the `InferredLocale` that parsing used, which other batches may change.
    """

    digest: str
    source: int
    records: int
    uses: tuple[NameUse, ...]
    warnings: tuple[StoredFinding, ...]
    record_errors: tuple[StoredFinding, ...]
    table_errors: tuple[StoredFinding, ...]
    relied_on: dict[str, list[str]]
    remarks: tuple[ReviewItem, ...] = ()


# The batches of each job, by its cache key.
Mappings = Mapping[str, tuple[RecordBatch, ...]]


@dataclass(frozen=True)
class Intake:
    """A study's mapped records and findings.

    `errors` stop the run, and omit quarantined records.
    """

    inputs: tuple[StoredInput, ...]
    mappings: Mappings
    field_names: tuple[FieldName, ...]
    errors: tuple[Finding, ...]
    warnings: tuple[Finding, ...]
    reading: Reading

    @property
    def remarks(self) -> list[ReviewItem]:
        """The passing records whose remarks mention a crack or a hone."""
        return [item for batch in self.batches for item in batch.remarks]

    @property
    def batches(self) -> list[RecordBatch]:
        return [batch for batches in self.mappings.values() for batch in batches]


def take_in(
    study_file: StudyFile,
    inputs: Sequence[StoredInput],
    store: Store,
    earlier: Mappings,
    advance: Callable[[float], None],
) -> Intake:
    """Map and validate the stored inputs. `advance` is called with the rows as they are done."""
    study, anchored = study_file.study, _anchor(inputs)
    errors: list[Finding] = []
    jobs: list[MappingJob] = []
    for index in sorted({stored.source for stored in inputs if stored.record_rows}):
        try:
            jobs += plan_mapping(study_file, index, inputs, store)
        except InputError as error:
            errors += anchored(error.findings, index)

    def attempt(job: MappingJob) -> tuple[RecordBatch, ...] | InputError:
        try:
            return _run(job, study_file, store, earlier)
        except InputError as error:
            return error
        finally:
            advance(job.rows)

    mappings = {}
    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        for job, outcome in zip(jobs, pool.map(attempt, jobs), strict=True):
            if isinstance(outcome, InputError):
                errors += anchored(outcome.findings, job.names.index)
            else:
                mappings[job.cache_key] = outcome
    batches = [batch for outcome in mappings.values() for batch in outcome]
    uses = [use for batch in batches for use in batch.uses]
    drift = list(check_drift(uses, study))
    of_tables = [e for batch in batches for e in anchored(batch.table_errors, batch.source)]
    # A table that lacks a needed column gets only that error, and no drift errors as well.
    faulty = {error.place.table for error in of_tables if error.code != _UNMAPPED}
    drifted = [e for e in drift if e.severity == "error" and e.place.table not in faulty]
    errors += drifted
    # Likewise, omit a column's unmapped-rejection error if the column or its table has another
    # error.
    columns = {error.place.column for error in (*drifted, *of_tables) if error.code != _UNMAPPED}
    errors += [
        error
        for error in of_tables
        if error.code != _UNMAPPED
        or (error.place.table not in faulty and error.place.column not in columns)
    ]
    if study.settings.on_invalid == "stop":
        errors += [e for batch in batches for e in anchored(batch.record_errors, batch.source)]
    of_records = summed(w for batch in batches for w in anchored(batch.warnings, batch.source))
    warnings = (
        *study_warnings(study_file),
        *(found for found in drift if found.severity == "warning"),
        *(found for found in of_records if not _is_handled(found, study_file)),
        *dict.fromkeys(w for job in jobs for w in anchored(job.findings, job.names.index)),
        *absent_blocks(study, inputs),
        *_reading_notes(inputs),
    )
    names = field_names(uses, study)
    reading = summarize_reading(study_file, inputs)
    return Intake(tuple(inputs), mappings, names, tuple(dict.fromkeys(errors)), warnings, reading)


def _is_handled(found: Finding, study_file: StudyFile) -> bool:
    """Whether a condition of the study already deals with what a batch's finding is about.

    This is checked here because the cached mapping does not depend on the conditions.
    """
    study = study_file.study
    if not found.code.startswith("census.unread"):
        return found.code == OVERSIZE_HONES and bool(study.hone.invalid)
    read = {fold(name) for each in record_conditions(study_file)[0] for name in each.inputs}
    tables = study.field_tables.values()
    names = (fold(name) for t in tables for f in t if fold(f) in read for name in t[f])
    return fold(found.values["column"]) in names


def _run(
    job: MappingJob, study_file: StudyFile, store: Store, earlier: Mappings
) -> tuple[RecordBatch, ...]:
    """Map a job's records, or reuse `earlier` ones if the input and settings are unchanged."""

    def is_reusable(batch: RecordBatch) -> bool:
        is_same = all(getattr(job.locale, name) == was for name, was in batch.relied_on.items())
        return is_same and store.holds("cache", batch.digest)

    def mapped(*jobs: MappingJob) -> tuple[RecordBatch, ...]:
        return tuple(_map(text, j, study_file, store) for j in jobs for text in j.batches())

    batches = earlier.get(job.cache_key, ())
    if batches and all(map(is_reusable, batches)):
        return batches
    batches = mapped(job)
    if job.split_by_locale and any(batch.relied_on for batch in batches):
        if len(jobs := job.split_by_locale()) > 1:
            batches = mapped(*jobs)
        # The job holds whole tables, so its cache key covers their inferred locales.
        return tuple(batch.model_copy(update={"relied_on": {}}) for batch in batches)
    return batches


def _map(text: TextBatch, job: MappingJob, study_file: StudyFile, store: Store) -> RecordBatch:
    study = study_file.study
    source, parser = job.names.source, FieldParser(job.locale)
    mapped = map_fields(text, study, parser)
    record_errors = tuple(error_findings(mapped.errors, study_file))
    uses = find_name_uses(text, mapped.fields["form_version"], job.names)
    unmapped_cells = UnmappedCells(text, mapped, job.names)
    found = [
        *table_errors(text, mapped, parser, job.names),
        *shaping_warnings(text, mapped, job.names),
        *unmapped_cells.findings(),
        *shared_id_findings(text, mapped.fields, job.names),
    ]
    of_table = tuple(each for each in found if each.severity == "error")
    of_shaping = [each for each in found if each.severity != "error"]
    if "post_hone_result" in study.mapped_fields:
        text, mapped = with_reinspections(text, mapped, is_grid=bool(source.grid_columns))
    if source.layout == "form":
        text, mapped = merge_form_rows(text, mapped, job.names)
    # Add the source's index, so that two sources that read the same file give different batches.
    places = text.places.with_columns(source_index=job.names.index)
    is_struck = text.cells_named(OVERRIDING_COLUMNS["status"]).text.is_not_null()
    records = derive_records(mapped, places, OtherColumns(text, job.names), study, is_struck)
    records, of_numbers = with_condition_numbers(records, text, study_file, job.locale.stated_mark)
    warnings = [*check_records(mapped, records, study), *of_shaping, *oversize_hones(text, records)]
    unmapped = FIELD_TYPES.keys() - stored_fields(study.mapped_fields)
    return RecordBatch(
        digest=store.put("cache", records.drop(unmapped)),
        source=job.names.index,
        records=records.height,
        uses=tuple(uses),
        warnings=(*warnings, *of_numbers),
        record_errors=record_errors,
        table_errors=of_table,
        relied_on=parser.relied_on,
        remarks=tuple(unmapped_cells.remarks()),
    )


def _anchor(inputs: Sequence[StoredInput]) -> Callable[[Iterable[Finding], int], Iterator[Finding]]:
    """Return a function that points findings' suggested edits at the right source or lookup."""
    lookups = {(s.source, s.label(table)): s.lookup for s in inputs for table in s.tables}

    def anchored(findings: Iterable[Finding], source: int) -> Iterator[Finding]:
        for finding in findings:
            # A lookup has its own date order and decimal mark. All other settings belong to the
            # source.
            edited = {edit.key[-1] for fix in finding.fixes for edit in fix}
            is_own = edited <= ReadOptions.model_fields.keys()
            lookup = lookups.get((source, finding.place.table or "")) if is_own else None
            yield finding.within(table_key(source, lookup))

    return anchored


def _reading_notes(inputs: Sequence[StoredInput]) -> Iterator[Finding]:
    """The file reader's notes. A warning that applies to many files is reported once."""
    labels: dict[Finding, list[str]] = defaultdict(list)
    for stored in inputs:
        if not stored.rows and (stored.tables or not stored.members):
            labels[Finding.warning("records.no_rows")].append(stored.name)
        for found in stored.findings:
            label = replace(found.place, file=stored.name).table or stored.name
            labels[_unnamed(found).within(table_key(stored.source, stored.lookup))].append(label)
        for table in stored.tables:
            for note in table.notes:
                # A note that names a `member` is about another sheet of the file.
                label = stored.name if "member" in note.values else stored.label(table)
                labels[_unnamed(note).within(table_key(stored.source, stored.lookup))].append(label)
    for note, (first, *others) in labels.items():
        place = Place.in_table(first, note.place.line, note.place.column)
        if others and note.severity == "warning":
            repeated = Finding.warning("records.repeated_note", note=note, others=len(others))
            yield replace(repeated, fixes=note.fixes).at(place)
        else:
            yield from (
                note.at(Place.in_table(e, place.line, place.column)) for e in (first, *others)
            )


def _unnamed(finding: Finding) -> Finding:
    return finding.at(replace(finding.place, file=None, sheet=None))
