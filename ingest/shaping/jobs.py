"""Splits a source's stored text into mapping jobs, each of which is run and cached separately."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from ...schemas.fields import COUNT_FIELDS, DATE_FIELDS, NUMBER_FIELDS, fold
from ...schemas.findings import Finding
from ...schemas.manifest import StoredInput
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.study_file import StudyFile
from ..expressions import record_conditions
from ..records.field_parsers import InferredLocale
from ..records.long_layout import LongRows
from ..store import Store, code_fingerprint, settings_digest
from ..text_batch import TextBatch, distinct_values
from ..values import date_order_proofs, decimal_mark_proofs
from .condition_numbers import conditions_on_numbers, number_fields
from .raw_text import Chunk, chunks_of, id_spellings, marks_by_part, stated_mark
from .shaper import Shaper
from .shown_numbers import ShownIds, ids_that_differ_as_shown
from .source_names import SourceNames

# Each job has a fixed cost, so small chunks are joined. But a job is mapped and stored anew when
# any chunk of it changes.
_ROWS_JOINED = 40_000
_MIN_CHUNKS_TO_GROUP = 8


@dataclass(frozen=True)
class MappingJob:
    """Some raw text to shape and map. `cache_key` is a digest of all that its records depend on."""

    cache_key: str
    rows: int
    names: SourceNames
    batches: Callable[[], Iterator[TextBatch]]
    locale: InferredLocale
    # For a job of several tables: splits it into jobs whose tables share a date and number format.
    split_by_locale: Callable[[], list["MappingJob"]] | None = None
    # Warnings about how the source was read.
    findings: tuple[Finding, ...] = ()


def plan_mapping(
    study_file: StudyFile, index: int, inputs: Sequence[StoredInput], store: Store
) -> list[MappingJob]:
    """The jobs for one source, from the study's stored inputs. Raises `InputError`."""
    own = [stored for stored in inputs if stored.source == index]
    shaper = Shaper(SourceNames(study_file, index), own, store)
    # An id must be read alike in every source, or a reinspection could clear another feature.
    others = sorted({stored.source for stored in inputs} - {index})
    sources = [shaper.names, *(SourceNames(study_file, other) for other in others)]
    marks = marks_by_part(inputs, store)
    spellings = id_spellings(sorted(sources, key=lambda names: names.index), inputs, marks, store)
    ids, findings = (frozenset(), []) if spellings is None else ids_that_differ_as_shown(spellings)
    planner = _Planner(shaper, ids, has_marks=any(marks[c.part] for c in chunks_of(own)))
    jobs = planner.long_jobs() if shaper.source.layout == "long" else planner.jobs()
    return [replace(job, findings=tuple(findings)) for job in jobs]


class _Planner:
    def __init__(self, shaper: Shaper, ids: ShownIds, *, has_marks: bool) -> None:
        self._shaper, self._names, self._source = shaper, shaper.names, shaper.source
        study_file, study = self._names.study_file, self._names.study
        self._chunks = shaper.chunks()
        if ids:
            self._chunks = [replace(chunk, ids_as_shown=ids) for chunk in self._chunks]
            for lookup in shaper.lookups:
                lookup.read_as_shown(ids)
        self._groups = _grouped(self._chunks)
        conditions = conditions_on_numbers(study_file)
        self._condition_fields = [field for each in conditions for field in number_fields(each)]
        self._settings = settings_digest(
            code_fingerprint(),
            self._names.index,
            study.model_dump(include={"fields", "versions", "values"}),
            study.mapped_fields,
            self._source.model_dump(),
            list(self._source.computed),
            study.settings.timezone,
            study_file.path.name,
            [lookup.cache_key for lookup in shaper.lookups],
            [(each.key, each.name, each.text) for each in conditions],
            # Which columns a condition reads decides what a struck cell or a percentage means.
            [each.text for each in record_conditions(study_file)[0]] if has_marks else [],
            sorted(ids),
        )

    def jobs(self) -> Iterator[MappingJob]:
        """Plan the jobs for any layout but the long one.

        One form has too few dates to show their order, so that is inferred from all the source's
        forms.
        """
        self._shaper.check_names()
        shared: dict[object, InferredLocale] = {}
        for group in self._groups:
            table, mark = group[0].table, stated_mark(self._source, group)
            if self._source.layout == "form":
                yield self._job(group, shared.setdefault(mark, self._locale(self._groups, mark)))
            elif len(table.parts) > 1:
                whole = [each for each in self._groups if each[0].table is table]
                yield self._job(group, shared.setdefault(id(table), self._locale(whole, mark)))
            else:
                apart = partial(self._split_by_locale, group) if len(group) > 1 else None
                yield self._job(group, self._locale([group], mark), apart)

    def long_jobs(self) -> Iterator[MappingJob]:
        """Plan the long layout's jobs.

        Records span tables, so formats are inferred from all tables.
        """
        rows = LongRows(self._shaper, self._groups)
        self._shaper.check_names(rows.names() if self._names.consumed else ())
        mark, partitions = stated_mark(self._source, self._chunks), rows.partitions()

        def batches(number: int) -> Iterator[TextBatch]:
            for batch in rows.batches(partitions[number]):
                yield self._shaper.completed(batch, self._chunks, mark)

        def texts_under(names: set[str]) -> pl.Series:
            if not self._shaper.makes_any_of(names):
                return rows.texts_under(names)
            return _distinct(names, (b for n in range(len(partitions)) for b in batches(n)))

        locale = InferredLocale(self._names, texts_under, mark)
        for number, partition in enumerate(partitions):
            cache_key = settings_digest(self._settings, mark, partition.cache_key)
            job_batches = partial(batches, number)
            yield MappingJob(cache_key, partition.rows, self._names, job_batches, locale)

    def _job(
        self,
        group: list[Chunk],
        locale: InferredLocale,
        split_by_locale: Callable[[], list[MappingJob]] | None = None,
    ) -> MappingJob:
        mark = locale.stated_mark
        cache_key = settings_digest(self._settings, mark, [chunk.cache_key for chunk in group])
        batches, rows = partial(self._batches, group, mark), sum(p.rows for p in group)
        return MappingJob(cache_key, rows, self._names, batches, locale, split_by_locale)

    def _batches(self, group: list[Chunk], mark: DecimalMark | None) -> Iterator[TextBatch]:
        """Shape a group.

        `number()` infers one decimal mark per batch, so unlike tables stay apart.
        """
        is_inferred = self._condition_fields and not mark and self._source.layout != "form"
        for alike in self._alike(group) if is_inferred and len(group) > 1 else [group]:
            yield from self._shaper.batches(alike, mark)

    def _locale(self, groups: Sequence[list[Chunk]], mark: DecimalMark | None) -> InferredLocale:
        def texts_under(names: set[str]) -> pl.Series:
            return _distinct(names, (s for group in groups for s in self._holding(names, group)))

        return InferredLocale(self._names, texts_under, mark)

    def _holding(self, names: set[str], group: list[Chunk]) -> Iterator[TextBatch]:
        """The group's batches, with at least these columns."""
        if self._shaper.makes_any_of(names):
            return self._shaper.batches(group, stated_mark(self._source, group))
        return iter([self._shaper.read(group, only=names)])

    def _split_by_locale(self, group: list[Chunk]) -> list[MappingJob]:
        mark = stated_mark(self._source, group)
        return [self._job(each, self._locale([each], mark)) for each in self._alike(group)]

    def _alike(self, group: list[Chunk]) -> Iterable[list[Chunk]]:
        """Split a group by each table's own date order and decimal mark, which may differ."""
        shown: dict[str, list[object]] = {chunk.label: [] for chunk in group}
        kinds = [
            (DATE_FIELDS, date_order_proofs),
            ((*NUMBER_FIELDS, *COUNT_FIELDS), decimal_mark_proofs),
            (self._condition_fields, decimal_mark_proofs),
        ]
        for fields, proofs in kinds:
            names = self._names.of(fields)
            texts = [
                batch.places.select(table="source", text=column.text).drop_nulls().unique()
                for batch in self._holding(names, group)
                for column in batch.columns
                if fold(column.name) in names
            ]
            for label, *proved in proofs(pl.concat(texts)).iter_rows() if texts else ():
                shown[label] += [(fields, *proved)] if any(proved) else []
        alike: dict[str, list[Chunk]] = {}
        for chunk in group:
            alike.setdefault(str(shown[chunk.label]), []).append(chunk)
        return alike.values()


def _distinct(names: set[str], batches: Iterator[TextBatch]) -> pl.Series:
    """The values under these names, less those of a lookup that states its own date order."""
    texts = [
        distinct_values(column.text)
        for batch in batches
        for column in batch.columns
        if fold(column.name) in names and not column.date_order
    ]
    return pl.concat([pl.Series(dtype=pl.String), *texts]).unique()


def _grouped(chunks: Sequence[Chunk]) -> list[list[Chunk]]:
    """Group small tables that have the same columns. A database or a large file stays apart."""
    if len(chunks) < _MIN_CHUNKS_TO_GROUP:
        return [[chunk] for chunk in chunks]
    groups: list[list[Chunk]] = []
    filling: dict[object, tuple[list[Chunk], int]] = {}
    for chunk in chunks:
        table = chunk.table
        layout = (table.columns, table.decimal, table.counts_days_from_1904, *table.label_lines)
        group, rows = filling.get(layout, ([], _ROWS_JOINED))
        size = chunk.rows if len(table.parts) == 1 else _ROWS_JOINED
        if rows + size > _ROWS_JOINED:
            group, rows = [], 0
            groups.append(group)
        group.append(chunk)
        filling[layout] = (group, rows + size)
    return groups
