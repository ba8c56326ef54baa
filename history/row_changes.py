"""Counts the records added, changed and deleted since a run, and stops on too many deletions.

Only the Parquet files in which two ledgers differ are read. Superseded records are ignored, so a
new version of a record counts as a change, and removing an overlapping export deletes nothing.
"""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ..ingest.store import scan_files
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Edit, Finding, InputError
from ..schemas.manifest import RowChanges
from ..schemas.records import FIELD_TYPES
from ..sql.shortcuts.incremental import Judgement
from .kept_runs import KeptRun
from .workspace import Workspace

# An old and a new record count as one changed record if they agree on any of these keys.
_SAME_RECORD = (
    ("form_id", "stage", "feature_id", *UNIT_FIELDS),
    ("form_id", "feature_id"),
    ("stage", "feature_id", *UNIT_FIELDS, "inspected_at"),
)
_STANDS = pl.col("fate") != "superseded"


def compare_rows(
    judgement: Judgement, workspace: Workspace, limit: float | None
) -> RowChanges | None:
    """The changes since the last intact run. Raises `InputError` for a loss above `limit`."""
    if (last := workspace.previous) is None:
        return None
    parts = {part: workspace.store.path("ledger", part) for part in judgement.ledger}
    changes, deleted = _changes(last, parts)
    if limit is not None and changes.deleted > limit * changes.before:
        key, table = ("study", "max_row_loss"), deleted["source"].mode().min()
        values = {**changes.model_dump(), "limit": limit, "table": table}
        error = Finding.error("history.rows_lost", None, **values)
        raise InputError(error.fixed_by(Edit("set", key)))
    return changes


def rows_between(old: KeptRun, new: KeptRun) -> RowChanges:
    """The changes from one kept run to a later one."""
    if (stored := new.manifest.rows) and stored.since == old.number:
        return stored
    return _changes(old, dict(zip(new.manifest.ledger, new.ledger_paths(), strict=True)))[0]


def _changes(old: KeptRun, new: dict[str, Path]) -> tuple[RowChanges, pl.DataFrame]:
    """Count the changes from `old` to the ledger files `new`. Also return the deleted records."""
    before = dict(zip(old.manifest.ledger, old.ledger_paths(), strict=True))
    # Compare only the fields that both runs mapped. A newly mapped field is not a changed row.
    names = [scan_files([next(iter(each.values()))]).collect_schema() for each in (before, new)]
    fields = [n for n in names[0] if n in names[1] and (n in FIELD_TYPES or n.startswith("own_"))]
    left = [path for part, path in before.items() if part not in new]
    came = [path for part, path in new.items() if part not in before]
    gone, fresh = _unpaired(_hashed(left, fields), _hashed(came, fields), "hash")
    differing = gone.height
    if gone.height and fresh.height:
        gone, fresh = _with_keys(gone, left, fields), _with_keys(fresh, came, fields)
        for number in range(len(_SAME_RECORD)):
            gone, fresh = _unpaired(gone, fresh, f"key {number}")
    changes = RowChanges(
        since=old.number,
        before=_standing_records(old),
        added=fresh.height,
        changed=differing - gone.height,
        deleted=gone.height,
    )
    return changes, gone


def _standing_records(run: KeptRun) -> int:
    fates = run.result()["audit"]["fates"]
    return sum(fate["records"] for fate in fates if fate["fate"] != "superseded")


def _hashed(parts: Sequence[Path], fields: Sequence[str]) -> pl.DataFrame:
    """The `row` index, `source` and hash of the fields of each record that is not superseded."""
    if not parts:
        return pl.DataFrame(schema={"row": pl.UInt32, "source": pl.String, "hash": pl.UInt64})
    records = scan_files(parts).with_row_index("row").filter(_STANDS)
    found = records.select("row", pl.col("source").cast(pl.Categorical), hash=_hash(fields))
    return found.collect(engine="streaming")


def _with_keys(records: pl.DataFrame, parts: Sequence[Path], fields: Sequence[str]) -> pl.DataFrame:
    has_form = pl.col("form_id").is_not_null()
    keys = {
        f"key {number}": pl.when(has_form | ("form_id" not in key)).then(_hash(mapped))
        for number, key in enumerate(_SAME_RECORD)
        for mapped in [[name for name in key if name in fields]]
    }
    rows = scan_files(parts).with_row_index("row").join(records.lazy(), "row", "semi")
    return records.join(rows.select("row", **keys).collect(engine="streaming"), "row")


def _hash(fields: Sequence[str]) -> pl.Expr:
    return pl.struct(fields).hash()


def _unpaired(old: pl.DataFrame, new: pl.DataFrame, key: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows left on each side after pairing equal keys one to one. A null key never pairs."""
    if old.is_empty() or new.is_empty():
        return old, new
    nth = pl.col(key).cum_count().over(key)
    old, new = (
        side.with_columns(nth=nth if side[key].n_unique() < side.height else pl.lit(1, pl.UInt32))
        for side in (old, new)
    )
    return old.join(new, [key, "nth"], "anti"), new.join(old, [key, "nth"], "anti")
