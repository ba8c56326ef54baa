"""Maps the raw text of earlier runs again with today's study file, to recover its rejections.

`vanished_rejections` compares them with today's records, to find any that have disappeared.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress

import polars as pl

from ..ingest.files import LINE
from ..ingest.records.intake import Intake, Mappings, take_in
from ..ingest.shaping.raw_text import Chunk
from ..ingest.store import Store, StoreFolder
from ..ingest.values import parse_id_lists
from ..schemas.findings import Finding, InputError, Place
from ..schemas.manifest import Reading, StoredInput, StoredTable, raw_parts_of
from ..schemas.records import with_all_fields
from ..schemas.study.study_file import StudyFile
from ..sql.evidence import as_remembered
from ..sql.remembered import IS_PARTIAL
from .kept_runs import KeptRun
from .readings import study_of

log = logging.getLogger("ndescope")

_PLACE = ("source", "line")
# Some errors stop the mapping of a whole table, and each attempt reveals only one bad row.
_MAX_ATTEMPTS = 25
# Post-hone passes are included, as a pass counts against its feature if the hone was invalid.
_MAY_COUNT = (pl.col("rejections") > 0) | (
    (pl.col("stage") == "post_hone") & pl.col("problem").is_null()
)


class Remapper:
    """Maps earlier raw text with today's study file. Its results are input to `no_longer_shown`."""

    def __init__(self, study_file: StudyFile, today: Intake, store: Store) -> None:
        self._study_file, self._today, self._store = study_file, today, store.fork()
        self._mappings = dict(today.mappings)

    def of_run(self, run: KeptRun, carried: pl.DataFrame | None) -> list[pl.DataFrame]:
        """Remap a kept run's rejections.

        On failure, use the `carried` records, or else its ledger.
        """
        inputs, changed = self._matched(run.manifest.inputs)
        if not changed and len(inputs) == len(self._with_tables):
            return []
        with suppress(InputError):
            self._check_stored(changed)
            intake = self._take_in(self._study_file, inputs)
            if intake.batches and not intake.errors:
                return [as_remembered(self._rejecting(intake), run.number, self._study_file.study)]
        if carried is not None:
            return [carried]
        found = pl.concat(rejecting_records(run.store, "ledger", run.manifest.ledger))
        kept = as_remembered(found, run.number, run.study_file.study)
        if all(stored.lookup is None for stored in changed):
            # Unchanged files have just been mapped by today's study file.
            unchanged = _labels(inputs) - _labels(changed)
            kept = kept.filter(~pl.col("source").is_in(unchanged))
        return [kept]

    def of_reading(self, reading: Reading, carried: pl.DataFrame | None) -> list[pl.DataFrame]:
        """Remap a reading's rejections, tolerating bad rows.

        Raises `InputError` if its text is gone.

        For a row that today's study file cannot map, use the records `carried` from the reading, or
        else map the row with the study file saved in the reading.
        """
        inputs, changed = self._matched(reading.inputs)
        if not changed:
            return []
        self._check_stored(changed)
        # Use today's copy of any lookup that the earlier attempt failed to read.
        held = {(stored.source, stored.lookup) for stored in inputs}
        inputs += [s for s in self._lookups if (s.source, s.lookup) not in held]
        own = study_of(reading)
        intake, faults = self._salvage(self._study_file, inputs)
        is_strict = own.study.settings.on_invalid == "stop"
        found = self._shown(intake, self._study_file, reading, is_strict=is_strict)
        if not intake.errors and not faults and not any(b.record_errors for b in intake.batches):
            return [found]
        if (
            carried is None
            and own.text != self._study_file.text
            and self._is_stored(reading.inputs)
        ):
            as_then, own_faults = self._salvage(own, reading.inputs)
            faults = faults and own_faults
            rest = self._shown(as_then, own, reading, is_strict=is_strict)
        else:
            rest = pl.DataFrame() if carried is None else carried
        for fault in faults[:1] if carried is None else ():
            log.warning("%s", Finding.warning("history.not_understood", fault.place, cause=fault))
        if rest.is_empty():
            return [found]
        rest = self._not_understood(rest, intake)
        found = found.join(rest, _PLACE, "anti") if found.height else found
        return [pl.concat([found, rest], how="diagonal_relaxed")]

    @property
    def _with_tables(self) -> list[StoredInput]:
        return [stored for stored in self._today.inputs if stored.tables]

    @property
    def _lookups(self) -> list[StoredInput]:
        return [stored for stored in self._with_tables if stored.lookup is not None]

    def _matched(
        self, earlier: Sequence[StoredInput]
    ) -> tuple[list[StoredInput], list[StoredInput]]:
        """Assign earlier inputs to today's sources. Return them all, and those that have changed.

        A file that has not changed is taken as it was read today, with any sheet now left out.
        """
        today, last = self._with_tables, len(self._study_file.study.sources) - 1
        files = {(old.name, old.sha256) for old in earlier}
        tables = {(new.name, new.sha256, table.member) for new in today for table in new.tables}
        owners = {(new.name, new.source) for new in today}
        moved = {old.source: s for old in earlier if (s := _owner(old, owners)) is not None}
        changed = []
        for old in earlier:
            if rest := [t for t in old.tables if (old.name, old.sha256, t.member) not in tables]:
                source = moved.get(old.source, min(old.source, last))
                changed.append(old.model_copy(update={"source": source, "tables": tuple(rest)}))
        return [*(new for new in today if (new.name, new.sha256) in files), *changed], changed

    def _missing_parts(self, inputs: Sequence[StoredInput]) -> Iterator[str]:
        return (part for part in raw_parts_of(inputs) if not self._store.holds("raw", part))

    def _is_stored(self, inputs: Sequence[StoredInput]) -> bool:
        return not any(self._missing_parts(inputs))

    def _check_stored(self, inputs: Sequence[StoredInput]) -> None:
        for part in self._missing_parts(inputs):
            raise InputError.of("history.altered", Place(str(self._store.path("raw", part))))

    def _take_in(self, study_file: StudyFile, inputs: Sequence[StoredInput]) -> Intake:
        earlier: Mappings = self._mappings
        intake = take_in(study_file, inputs, self._store, earlier, lambda _: None)
        self._mappings = {**intake.mappings, **earlier}
        return intake

    def _salvage(
        self, study_file: StudyFile, inputs: Sequence[StoredInput]
    ) -> tuple[Intake, list[Finding]]:
        """Map the inputs, dropping bad rows. Also return the errors that lost a whole table."""
        hiding: list[Finding] = []
        for _ in range(_MAX_ATTEMPTS):
            intake = self._take_in(study_file, inputs)
            if not (faults := self._faults_of_whole_tables(intake)):
                return intake, hiding
            records = [stored for stored in inputs if stored.lookup is None]
            if any(fault.place.table not in _labels(records) for fault in faults):
                mended = [*records, *self._lookups] if study_file is self._study_file else inputs
                if mended != inputs:
                    inputs = mended
                    continue
            places = {fault.place for fault in faults}
            fewer = [self._without(stored, places) for stored in inputs]
            if fewer == inputs:
                break
            left = _labels(fewer)
            hiding += [fault for fault in faults if fault.place.table not in left]
            inputs = [stored for stored in fewer if stored.tables]
        return intake, [*hiding, *faults]

    def _faults_of_whole_tables(self, intake: Intake) -> list[Finding]:
        """The errors that kept some rows from being mapped to any record."""
        if not intake.errors:
            return []
        sums = (self._store.scan("cache", batch.digest) for batch in intake.batches)
        mapped = pl.collect_all(scan.select(pl.sum("source_rows")) for scan in sums)
        if sum(rows.item() for rows in mapped) >= sum(s.record_rows for s in intake.inputs):
            return []
        of_rows = {(e.code, e.place) for b in intake.batches for e in b.table_errors}
        of_rows |= {(e.code, e.place) for b in intake.batches for e in b.record_errors}
        faults = (error for error in intake.errors if (error.code, error.place) not in of_rows)
        return [fault for fault in faults if not fault.code.startswith("drift.")]

    def _without(self, stored: StoredInput, places: set[Place]) -> StoredInput:
        """Copy an input without the lines at `places`. Drop a table if its places match no row."""
        tables: list[StoredTable] = []
        for table in stored.tables:
            if not (lines := [p.line for p in places if p.table == stored.label(table)]):
                tables.append(table)
                continue
            scans = (Chunk(stored, table, part).scan(self._store) for part in table.parts)
            rest = pl.collect_all(scan.filter(~pl.col(LINE).is_in(lines)) for scan in scans)
            if None not in lines and 0 < (rows := sum(map(len, rest))) < table.rows:
                parts = tuple(self._store.put("raw", part) for part in rest if part.height)
                update = {"parts": parts, "rows": rows, "first_row": None}
                tables.append(table.model_copy(update=update))
        return stored.model_copy(update={"tables": tuple(tables)})

    def _rejecting(self, intake: Intake) -> pl.DataFrame:
        batches = [batch.digest for batch in intake.batches]
        return pl.concat(rejecting_records(self._store, "cache", batches))

    def _shown(
        self, intake: Intake, study_file: StudyFile, reading: Reading, *, is_strict: bool
    ) -> pl.DataFrame:
        """The rejections in a remapped reading.

        `is_strict` means that its study had no quarantine.
        """
        if not intake.batches:
            return pl.DataFrame()
        records = self._rejecting(intake)
        records = _plainly_rejecting(records) if is_strict else records
        # In a partly read file, a fragment of a row or a subtotal may look like a record.
        is_salvaged = pl.col("source").is_in(_labels([s for s in intake.inputs if s.is_salvaged]))
        is_whole = pl.col("problem").is_null() & pl.col("inspected_at").is_not_null()
        records = records.filter(is_whole | ~is_salvaged)
        # In the long layout, some of a record's answers may be in a file that was not read.
        read = {stored.name for stored in reading.inputs}
        short = {stored.source for stored in self._with_tables if stored.name not in read}
        cut = [
            n for n, e in enumerate(study_file.study.sources) if e.layout == "long" and n in short
        ]
        is_partial = is_salvaged | pl.col("source_index").is_in(cut)
        is_partial |= pl.col("problem").is_not_null() & is_strict
        found = as_remembered(records, reading.run, study_file.study)
        return found.with_columns(
            is_partial.alias(IS_PARTIAL), reading=pl.lit(reading.number, pl.Int64)
        )

    def _not_understood(self, records: pl.DataFrame, intake: Intake) -> pl.DataFrame:
        """The records whose rows `intake` did not map, or mapped with an error."""
        of_rows = {(e.code, e.place) for batch in intake.batches for e in batch.record_errors}
        faulty = [e.place.table for e in intake.errors if (e.code, e.place) not in of_rows]
        is_sound = pl.col("problem").is_null() & ~pl.col("source").is_in(faulty)
        left = records.lazy()
        for batch in intake.batches:
            left = left.join(
                self._store.scan("cache", batch.digest).filter(is_sound), _PLACE, "anti"
            )
        return left.collect()


def _plainly_rejecting(records: pl.DataFrame) -> pl.DataFrame:
    """Keep only explicit rejections, and drop those that quarantine assumes for unreadable cells.

    Such cells only stopped the run, and were then corrected. A rejected feature id such as "H1-H3"
    is expanded to three rejections.
    """
    is_rejected = pl.col("result").eq_missing("reject")
    is_list = is_rejected & pl.col("problem").is_not_null() & (pl.col("rejections") > 1)
    listed = pl.when(is_list).then(parse_id_lists(records["feature_id"])["value"])
    apart = records.with_columns(listed=listed).explode("listed")
    own_id = pl.when(is_rejected).then("feature_id")
    ids = pl.concat_list(pl.col("rejected_features").fill_null([]), own_id).list.drop_nulls()
    ids = ids.list.filter(pl.element().str.to_lowercase().is_first_distinct())
    count = pl.max_horizontal(is_rejected.cast(pl.Int64), "features_rejected", ids.list.len())
    return (
        apart.with_columns(feature_id=pl.coalesce("listed", "feature_id"))
        .drop("listed")
        .with_columns(rejections=count.cast(pl.Int64), rejected_ids=ids)
        .filter(_MAY_COUNT)
    )


def _owner(old: StoredInput, owners: set[tuple[str, int]]) -> int | None:
    """The index of the source that reads this file today. Two sources may read the same file."""
    if (old.name, old.source) in owners:
        return old.source
    return min((source for name, source in owners if name == old.name), default=None)


def _labels(inputs: Sequence[StoredInput]) -> set[str]:
    return {stored.label(table) for stored in inputs for table in stored.tables}


def rejecting_records(store: Store, kind: StoreFolder, parts: Sequence[str]) -> list[pl.DataFrame]:
    """The records that may count against a feature."""
    scans = [with_all_fields(store.scan(kind, part)).filter(_MAY_COUNT) for part in parts]
    return pl.collect_all(scans)
