"""Implements `ndescope verify`, which checks the hashes and recomputes a run from its raw text."""

import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from ...history import integrity
from ...history.evidence_files import headline_of, kept_fingerprint
from ...history.kept_runs import STUDY, KeptRun, find_run
from ...history.source_rows import kept_source_rows, todays_cells
from ...history.workspace import Workspace
from ...ingest.store import Store, scan_files
from ...reports.result_json import to_plain
from ...risk.assessment import assess_risk
from ...schemas.findings import Finding, InputError, Place
from ...schemas.manifest import RULES_EDITION
from ...schemas.wording import shortened
from ...sql.engine import AuditError
from ...sql.totals import Counted
from ..steps import counting as steps
from ..steps.descope import grow_cracks, price_flight_risk
from ..steps.problems import Problems

# What every release must agree on. Wording, charts and added keys may differ between releases.
_COMPARED = {
    "counts": (
        *("inspections", "initial_rejections", "rejected_after_hone"),
        *("cleared", "unresolved", "crack_like"),
    ),
    "risk": ("rate", "upper_bound", "nines", "likelihood"),
    "decision": ("basis", "part_number", "inspections", "crack_like", "cracks_to_next_level"),
    "decision.per_feature": ("upper_bound", "likelihood"),
    "decision.per_part": ("upper_bound", "likelihood"),
    "parts": ("part_number", "inspections", "crack_like", "upper_bound"),
    "process_control": ("status", "p_value"),
    "similitude": ("status", "p_value"),
    "tail": ("status", "upper_bound"),
    "fracture": ("critical_initial_size", "pof_with_nde", "pof_without_nde"),
}
# Searches and the compiled kernel round differently on different processors.
_TOLERANCE = {"tail": 1e-4, "fracture": 1e-2}
_CHANGES_TO_FILES = ("verify.altered", "verify.removed")
_FATE = ("source", "line", "fate", "rule", "features", "rejections")
_OUTCOME = ("part_number", "serial_number", "feature_group", "feature_id", "outcome", "crack_like")


@dataclass(frozen=True)
class Verification:
    """The result of verifying. Any error is a failure. Warnings say what was not checked."""

    findings: list[Finding]
    summary: str = ""
    seal: str | None = None


def verify_run(which: str | None, out: Path, seal: str | None) -> Verification:
    """Verify a run by its number or folder, or the run in an exported zip."""
    path = Path(which or "")
    if path.suffix.lower() != ".zip" or path.is_dir():
        run = find_run(which, out)
        return _verify(run, seal, run.out)
    if not path.is_file():
        raise InputError.of("verify.no_zip", Place(str(path)))
    with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch:
        if faults := integrity.extract_export(path, Path(scratch)):
            return Verification(faults)
        return _verify(find_run(None, Path(scratch)), seal, path)


def _verify(run: KeptRun, seal: str | None, shown_as: Path) -> Verification:
    """Check the hashes of every run in the folder, and recompute `run`."""
    is_export, verdict = integrity.is_exported(run), "recomputes from its raw text"
    found = list(integrity.hash_faults(run.out, is_export=is_export))
    if seal is not None and seal.strip().lower() != run.seal:
        found.append(Finding.error("verify.other_seal", run=run.number, seal=run.seal))
    try:
        found += _headline_differences(run)
        if run.manifest.rules_edition == RULES_EDITION:
            found += _recomputed_differences(run)
        elif not _still_recomputes(run):
            verdict = "is as it was kept"
            found.append(_by_todays_rules(run))
        if is_export and not any(finding.severity == "error" for finding in found):
            found += integrity.export_findings(run)
    except Exception as error:  # Altered evidence can fail in any way.
        found.append(_not_recomputed(run, error, found))
    if shown_as != run.out:
        found = [_with_folder_renamed(finding, run.out, shown_as) for finding in found]
    summary = f"Run {run.number} {verdict}, and nothing in {shown_as} was altered."
    return Verification(list(dict.fromkeys(found)), summary, run.seal)


def _not_recomputed(run: KeptRun, error: Exception, found: Sequence[Finding]) -> Finding:
    """Word a failed recount for users. A library's error is cut, as it may be a whole table."""
    if any(finding.code in _CHANGES_TO_FILES for finding in found):
        return Finding.error("verify.not_with_these_files", run=run.number)
    if isinstance(error, InputError):
        return Finding.error("verify.cannot_recompute", run=run.number, cause=str(error))
    if isinstance(error, AuditError):
        return Finding.error("verify.does_not_add_up", run=run.number)
    cause = shortened(str(error).strip().partition("\n")[0].rstrip(":."), 200)
    return Finding.error("verify.unreadable", run=run.number, cause=cause)


def _with_folder_renamed(finding: Finding, old: Path, new: Path) -> Finding:
    """Replace the temporary folder in a finding with the path of the zip that was unpacked."""

    def renamed(value: Any) -> Any:
        return value.replace(str(old), str(new)) if isinstance(value, str) else value

    place = replace(finding.place, file=renamed(finding.place.file))
    return replace(finding, place=place, values={k: renamed(v) for k, v in finding.values.items()})


@contextmanager
def _recounted(run: KeptRun) -> Iterator[tuple[Counted, Store]]:
    """The run counted again from what it kept, and the store that has the new ledger."""
    problems = Problems()
    rulebook = steps.read_study(run.folder / STUDY, problems, run.folder)
    with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch:
        store = Store(run.store.root, Path(scratch))
        workspace = Workspace(Path(scratch), store, [run])
        counted = steps.count_without_keeping(
            rulebook, run.manifest.inputs, workspace, problems, run.remembered()
        )
        yield counted, store


def _still_recomputes(run: KeptRun) -> bool:
    """Whether a run made under older rules gives the same result today, as most runs do.

    Runs of format 1 kept too little to tell.
    """
    with suppress(InputError):
        return run.manifest.format > 1 and not any(_recomputed_differences(run))
    return False


def _by_todays_rules(run: KeptRun) -> Finding:
    kept, today, cause = run.manifest.headline, None, None
    try:
        with _recounted(run) as (counted, _):
            today = counted.tally.counts.crack_like, counted.tally.counts.inspections
    except InputError as error:
        cause = str(error)
    then = {"edition": run.manifest.rules_edition, "kept": (kept.crack_like, kept.inspections)}
    return Finding.warning("verify.earlier_rules", **then, today=today, cause=cause)


def _headline_differences(run: KeptRun) -> Iterator[Finding]:
    """Where the run's line in the history does not follow from its result and its inputs."""
    expected = headline_of(run.result()) | {"fingerprint": kept_fingerprint(run)}
    # Format 1 has fewer fields.
    for key in sorted(run.manifest.headline.model_fields_set & {*expected}):
        if getattr(run.manifest.headline, key) != expected[key]:
            yield Finding.error("verify.other_headline", run=run.number, key=key)


def _recomputed_differences(run: KeptRun) -> Iterator[Finding]:
    with _recounted(run) as (counted, store):
        ledger = [store.path("ledger", part) for part in counted.judgement.ledger]
        study_file, tally = counted.rulebook.study_file, counted.tally
        if _checksum(ledger) != _checksum(run.ledger_paths()):
            yield Finding.error("verify.other_fates", run=run.number)
        if _has_other_cells(run, counted, store):
            yield Finding.error("verify.other_cells", run=run.number)
    outcomes = run.table("rejections").select(_OUTCOME).sort(_OUTCOME)
    if not tally.rejections.select(_OUTCOME).sort(_OUTCOME).equals(outcomes):
        yield Finding.error("verify.other_outcomes", run=run.number)
    links = steps.read_linked_studies(study_file, run.folder) if study_file.study.fracture else None
    growth = price_flight_risk(links, tally, grow_cracks(links, tally, None)) if links else None
    kept, again = _figures(run.result()), _figures(to_plain(assess_risk(tally, study_file, growth)))
    if "decision" not in run.result():  # Formats 1 and 2 have none.
        again = {key: figure for key, figure in again.items() if not key.startswith("decision")}
    for key in {**kept, **again}:
        figures = kept.get(key), again.get(key)
        if not _is_close(*figures, _TOLERANCE.get(key.partition(".")[0], 1e-9)):
            yield Finding.error("verify.other_figure", run=run.number, key=key, figures=figures)


def _has_other_cells(run: KeptRun, counted: Counted, store: Store) -> bool:
    """Whether the kept source rows differ from the raw text. Skipped for other releases' runs."""
    if run.manifest.version != version("ndescope") or not (kept := kept_source_rows(run)):
        return False
    remembered = kept.cited_records.filter(pl.col("run").is_not_null())
    cells = kept.source_cells.join(remembered, "record", "anti").drop("record")
    again = todays_cells(counted, store).drop("record")
    return not cells.sort(pl.all()).equals(again.sort(pl.all()))


def _checksum(parts: Sequence[Path]) -> tuple[int, int]:
    """A checksum of a ledger that ignores the order of its rows and their split into files."""
    ledger = scan_files(parts)
    sums = ledger.select(pl.len(), pl.struct(_FATE).hash().cast(pl.Int128).sum())
    rows, total = sums.collect(engine="streaming").row(0)
    return rows, total


def _figures(result: Mapping[str, Any]) -> dict[str, Any]:
    """Each compared figure by its path, such as "parts[0].crack_like"."""
    tables = {section: result.get(section) for section in _COMPARED if section != "parts"}
    if decision := tables["decision"]:
        tables |= {f"decision.{key}": decision[key] for key in ("per_feature", "per_part")}
    tables |= {f"parts[{index}]": part for index, part in enumerate(result["parts"])}
    return {
        f"{name}.{key}": table[key]
        for name, table in tables.items()
        if table is not None
        for key in _COMPARED[name.partition("[")[0]]
    }


def _is_close(kept: Any, again: Any, tolerance: float) -> bool:
    if isinstance(kept, float) and isinstance(again, float):
        return math.isclose(kept, again, rel_tol=tolerance)
    return bool(kept == again)
