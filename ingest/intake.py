"""All of a study's records, mapped and validated, with everything that is wrong with them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from ..schemas import InputError, Problem
from ..schemas.manifest import StoredInput
from ..schemas.study.study_file import StudyFile
from ..schemas.tally import FieldName
from .form_drift import field_names, judge_drift, unseen_rejections
from .record_batches import RecordBatch, run_mapping
from .record_warnings import word_doubts
from .shaping.doubts import OVERSIZE_HONES
from .shaping.jobs import MappingJob, plan_mapping
from .store import BATCHES_AT_ONCE, Store

Mappings = Mapping[str, tuple[RecordBatch, ...]]


@dataclass(frozen=True)
class Intake:
    """`problems` stop the run. Under quarantine, faults of single records are not among them."""

    inputs: tuple[StoredInput, ...]
    mappings: Mappings
    field_names: tuple[FieldName, ...]
    problems: tuple[Problem, ...]
    warnings: tuple[str, ...]
    # Whether every rejection in the inputs could be seen.
    is_whole: bool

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
    """Map and validate the stored inputs. `advance` is told of the rows as they are done."""
    study = study_file.study
    problems: list[Problem] = []
    jobs: list[MappingJob] = []
    for index in sorted({stored.source for stored in inputs if stored.record_rows}):
        of_source = [stored for stored in inputs if stored.source == index]
        try:
            jobs += plan_mapping(study_file, index, of_source, store)
        except InputError as error:
            problems += error.problems

    def attempt(job: MappingJob) -> tuple[RecordBatch, ...] | InputError:
        try:
            return run_mapping(job, study_file, store, earlier)
        except InputError as error:
            return error
        finally:
            advance(job.rows)

    mappings = {}
    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        for job, outcome in zip(jobs, pool.map(attempt, jobs), strict=True):
            if isinstance(outcome, InputError):
                problems += outcome.problems
            else:
                mappings[job.recipe] = outcome
    batches = [batch for outcome in mappings.values() for batch in outcome]
    uses = [use for batch in batches for use in batch.uses]
    drift, warnings = judge_drift(uses, study)
    of_tables = [problem for batch in batches for problem in batch.table_problems]
    # A table that lacks a needed column is told of that, and not of each name that might be it.
    at_fault = {problem.file for problem in of_tables}
    problems += [problem for problem in drift if problem.file not in at_fault]
    problems += of_tables
    is_whole = not problems
    if study.settings.on_invalid == "stop":
        problems += [problem for batch in batches for problem in batch.record_problems]
    for index, source in enumerate(study.sources):
        if source.layout == "long":
            its_uses = [use for batch in batches if batch.source == index for use in batch.uses]
            warnings += unseen_rejections(its_uses, study)
    doubts = (doubt for batch in batches for doubt in batch.doubts)
    warnings += word_doubts(d for d in doubts if d.what != OVERSIZE_HONES or not study.hone.invalid)
    return Intake(
        tuple(inputs),
        mappings,
        field_names(uses, study),
        tuple(dict.fromkeys(problems)),
        (*warnings, *_reading_notes(inputs)),
        is_whole,
    )


def _reading_notes(inputs: Sequence[StoredInput]) -> Iterator[str]:
    """Each note once, however many files it is true of."""
    noted: dict[str, list[str]] = {}
    for stored in inputs:
        if not stored.rows:
            noted.setdefault("It holds no rows.", []).append(stored.name)
        for table in stored.tables:
            for note in map(str, table.notes):
                is_of_file = note.startswith('Passed over "')  # It names another sheet.
                noted.setdefault(note, []).append(
                    stored.name if is_of_file else stored.label(table)
                )
    for note, labels in noted.items():
        others = f" (and {len(labels) - 1:,} more)" if len(labels) > 1 else ""
        yield f"{labels[0]}{others}: {note}"
