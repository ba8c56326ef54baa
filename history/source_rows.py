"""Collects the source cells behind each rejection and reinspection, to keep as a run's evidence.

It covers today's records, and those of vanished rejections that earlier runs read.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields

import polars as pl

from ..ingest.shaping.source_cells import SourceCells, hidden_names
from ..ingest.shaping.source_names import SourceNames
from ..ingest.store import Store
from ..ingest.text_batch import folded
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import InputError
from ..schemas.manifest import raw_parts_of
from ..schemas.source_rows import CELL_TYPES, FEATURE, REJECTION_KEY, SourceRows
from ..schemas.study.sources import Source
from ..schemas.study.study_file import StudyFile
from ..sql.totals import Counted
from .kept_runs import STUDY, KeptRun
from .readings import load_reading, study_of
from .vanished_rejections import mapping_digest
from .workspace import Workspace

# The columns that identify a record. The line is not enough, as a grid has many records per line.
_RECORD = ("run", "reading", "source", "line", *UNIT_FIELDS, "own_feature")
_VERDICTS = {"reject": "Rejected", "report": "Reportable", "pass": "Passed", "silent": "Not named"}
_NO_CELLS = pl.DataFrame(schema=CELL_TYPES)
_TABLES = [field.name for field in fields(SourceRows)]


def gather_source_rows(counted: Counted, workspace: Workspace) -> SourceRows:
    """Collect the records that the rejections cite, with their source cells.

    A vanished record has no cells if both its raw text and the last run's copy are gone.
    """
    cited = _cited_records(counted.events, counted.tally.rejections)
    records = _each_once(cited)
    found = [_NO_CELLS, *_read_today(records, counted, workspace.store)]
    if (earlier := records.drop_nulls("run")).height:
        found += _remembered_cells(earlier, counted.rulebook.study_file, workspace)
    cells = pl.concat(found).sort("record", "row", maintain_order=True)
    return SourceRows(cited.drop("source_index", "source_rows", "looked_up"), cells)


def todays_cells(counted: Counted, store: Store) -> pl.DataFrame:
    """The cells of the cited records, except vanished ones. Needs only this run's raw text."""
    records = _each_once(_cited_records(counted.events, counted.tally.rejections))
    return pl.concat([_NO_CELLS, *_read_today(records, counted, store)])


def kept_source_rows(run: KeptRun) -> SourceRows | None:
    """Load a run's source rows, or None in formats 1 and 2. Raises `InputError` if altered."""
    files = [f"{name}.parquet" for name in _TABLES]
    if files[0] not in run.manifest.files:
        return None
    run.check_unaltered(*files)
    return SourceRows(*map(run.table, _TABLES))


def _cited_records(events: pl.DataFrame, rejections: pl.DataFrame) -> pl.DataFrame:
    """The records to cite, ordered by rejection: crack-like first, and out of scope last."""
    is_crack, is_hone = pl.col("crack_like"), pl.col("stage") == "post_hone"
    in_scope = (
        rejections.with_columns(FEATURE)
        .sort("crack_like", descending=True, maintain_order=True)
        .group_by(REJECTION_KEY, maintain_order=True)
        .agg(pl.first("feature_id"), cracks=is_crack.sum(), rejections=pl.len())
        .with_row_index("rejection")
    )
    verdict = pl.col("verdict").cast(pl.String).replace_strict(_VERDICTS, default=None)
    said = pl.concat_str(
        verdict.fill_null(pl.when(is_hone).then(pl.lit("Inspected")).otherwise(pl.lit("Rejected"))),
        pl.when(is_hone).then(pl.lit("after honing")),
        separator=" ",
        ignore_nulls=True,
    )
    cited = (
        events.rename({"feature_id": "own_feature"})
        .join(in_scope, REJECTION_KEY, "left", nulls_equal=True, maintain_order="left")
        # A record with no verdict must not be linked to its unit's rejections that lack a feature
        # id.
        .with_columns(pl.when(pl.col("verdict").is_not_null()).then("rejection").name.keep())
        .sort("rejection", nulls_last=True, maintain_order=True)
        .with_columns(record=pl.int_range(pl.len()))
        .with_columns(pl.min("record").over(*_RECORD, "source_index"))
    )
    return cited.select(
        pl.col("record").rank("dense").cast(pl.Int64) - 1,
        *(*_RECORD, "source_index", "source_rows", "looked_up", "form_id", "rejection", "feature"),
        pl.when(pl.col("rejection").is_not_null()).then(pl.col("cracks", "rejections")).name.keep(),
        pl.coalesce("feature_id", "own_feature", "feature"),
        day=pl.col("inspected_at").dt.date(),
        said=said,
    )


def _each_once(cited: pl.DataFrame) -> pl.DataFrame:
    """One row per record. If a rejection and its reinspection share a row, keep the rejection."""
    records = cited.sort("source_rows", descending=True).unique("record", keep="first")
    return records.sort("record").with_columns(feature_id="own_feature")


def _read_today(records: pl.DataFrame, counted: Counted, store: Store) -> Iterator[pl.DataFrame]:
    todays = records.filter(pl.col("run").is_null())
    for (index,), its_records in todays.group_by("source_index", maintain_order=True):
        own = [stored for stored in counted.intake.inputs if stored.source == index]
        names = SourceNames(counted.rulebook.study_file, index)
        yield SourceCells(names, own, store, hidden_names(names)).of(its_records)


def _remembered_cells(
    records: pl.DataFrame, study_file: StudyFile, workspace: Workspace
) -> Iterator[pl.DataFrame]:
    """Yield the cells of vanished records.

    The last run's copies are reused, unless the mapping has changed and the raw text still exists.
    """
    last = workspace.previous
    carried = _carried_cells(records, last)
    hidden: dict[object, set[str]] = {}
    for index, source in enumerate(study_file.study.sources):
        names = hidden_names(SourceNames(study_file, index))
        hidden[_origin(source)] = hidden.get(_origin(source), names) & names
    if last and last.manifest.mapped_with == mapping_digest(study_file):
        records = records.join(carried, "record", "anti")
    else:
        name = folded(pl.col("name").str.replace(r" \((?:struck through|colour)\)$", ""))
        carried = carried.filter(~name.is_in(list(set().union(*hidden.values()))))
    for (run, reading), its_records in records.group_by("run", "reading", maintain_order=True):
        with suppress(InputError):
            for cells in _read_again(its_records, run, reading, hidden, workspace):
                carried = carried.join(cells, "record", "anti", maintain_order="left")
                yield cells
    yield carried


def _carried_cells(records: pl.DataFrame, last: KeptRun | None) -> pl.DataFrame:
    with suppress(InputError):
        if last and (kept := kept_source_rows(last)):
            then = kept.cited_records.select(*_RECORD, was="record").unique()
            then = then.with_columns(pl.col("run").fill_null(last.number))
            same = records.join(then, _RECORD, nulls_equal=True).select("record", "was")
            cells = kept.source_cells.rename({"record": "was"})
            same = same.sort("was").unique("record", keep="first")
            return cells.join(same, "was", maintain_order="left").select(*CELL_TYPES)
    return _NO_CELLS


def _read_again(
    records: pl.DataFrame,
    run: int,
    reading: int | None,
    hidden: Mapping[object, set[str]],
    workspace: Workspace,
) -> Iterator[pl.DataFrame]:
    """Read cells with the earlier run's study file, omitting the columns that today's hides."""
    if reading is not None:
        read = load_reading(workspace.out, reading)
        study_file, inputs = study_of(read), read.inputs
    elif kept := next((each for each in workspace.runs if each.number == run), None):
        kept.check_unaltered(STUDY)
        study_file, inputs = kept.study_file, kept.manifest.inputs
    else:
        return
    for index in range(len(study_file.study.sources)):
        own = [stored for stored in inputs if stored.source == index]
        labels = [each.label(t) for each in own if each.lookup is None for t in each.tables]
        is_its = pl.col("source").is_in(labels)
        its_records, records = records.filter(is_its), records.filter(~is_its)
        if its_records.height and all(workspace.store.holds("raw", p) for p in raw_parts_of(own)):
            names = SourceNames(study_file, index)
            unshown = hidden.get(_origin(names.source), hidden_names(names).union(*hidden.values()))
            yield SourceCells(names, own, workspace.store, unshown).of(its_records)


def _origin(source: Source) -> object:
    """A key that identifies a source across runs, since its index in the study may change."""
    return source.path, source.table, source.query
