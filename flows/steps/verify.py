"""Checks that nothing kept was altered, and that a run's result follows from its raw text."""

import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ...history.kept_runs import MANIFEST, SEAL, STUDY, KeptRun, kept_runs
from ...history.publish import digests_under
from ...history.workspace import Workspace
from ...ingest.store import Shelf, Store, file_digest, scan_files
from ...reports.result_json import to_plain
from ...risk.assessment import assess_risk
from ...schemas import InputError
from ...schemas.manifest import RULES_EDITION
from ...schemas.study import StudyFile
from ...schemas.tally import Tally
from ...schemas.wording import counted
from . import counting as steps
from .descope import count_without_keeping, grow_cracks, price_flight_risk
from .problems import Problems

# What every release must agree on. Wording, charts and added keys may differ between releases.
_COMPARED = {
    "counts": (
        *("inspections", "initial_rejections", "rejected_after_hone"),
        *("cleared", "unresolved", "crack_like"),
    ),
    "risk": ("rate", "upper_bound", "nines", "likelihood"),
    "parts": ("part_number", "inspections", "crack_like", "upper_bound"),
    "process_control": ("status", "p_value"),
    "similitude": ("status", "p_value"),
    "tail": ("status", "upper_bound"),
    "fracture": ("critical_initial_size", "pof_with_nde", "pof_without_nde"),
}
_IN_HEADLINE = ("counts.inspections", "counts.crack_like", "risk.upper_bound", "risk.likelihood")
# Searches and the compiled kernel round differently on different processors.
_TOLERANCE = {"tail": 1e-4, "fracture": 1e-2}
_FATE = ("source", "line", "fate", "rule", "features", "rejections")
_OUTCOME = ("part_number", "serial_number", "feature_group", "feature_id", "outcome", "crack_like")


@dataclass(frozen=True)
class Verification:
    """`recount` is what today's rules make of a run that was judged by earlier ones."""

    faults: list[str]
    recount: str | None = None


def verify(run: KeptRun, seal: str | None) -> Verification:
    """All that is wrong: with the hashes of every run in the folder, and with `run` recomputed."""
    faults, recount = list(dict.fromkeys(_broken_hashes(kept_runs(run.out)))), None
    if seal is not None and seal.strip().lower() != run.seal:
        faults.append(f"Run {run.number} has the seal {run.seal}, and not the one given.")
    try:
        faults += _headline_differences(run)
        if run.manifest.rules_edition == RULES_EDITION:
            faults += _recomputed_differences(run)
        else:
            recount = _by_todays_rules(run)
    except Exception as error:  # Altered evidence can fail in any way, and each is a finding.
        faults.append(f"Run {run.number} cannot be recomputed: {error}")
    return Verification(faults, recount)


def _broken_hashes(runs: Sequence[KeptRun]) -> Iterator[str]:
    shelved: set[tuple[Shelf, str]] = set()
    for before, run in zip([None, *runs], runs, strict=False):
        try:
            manifest = run.manifest
        except InputError as error:
            yield str(error.problems[0])
            continue
        found = digests_under(run.folder)
        if not run.matches_its_seal():
            yield f"{run.folder / MANIFEST} does not match its seal."
        if manifest.headline.number != run.number or manifest.follows != (before and before.seal):
            yield f"Run {run.number} follows a run that is altered or gone."
        del found[MANIFEST]
        found.pop(SEAL, None)
        yield from _altered(run.folder, manifest.files, found)
        shelved |= {("ledger", part) for part in manifest.ledger}
        shelved |= {("raw", p) for p in manifest.raw_parts}
        if run is runs[-1]:
            yield from _altered(run.out, manifest.published, _published_now(run))
    store = runs[-1].store
    for shelf, part in sorted(shelved):
        if not store.holds(shelf, part):
            yield f"{store.path(shelf, part)} was altered or removed."


def _published_now(run: KeptRun) -> dict[str, str]:
    found = {}
    for name in {name.partition("/")[0] for name in run.manifest.published}:
        path = run.out / name
        if path.is_file():
            found[name] = file_digest(path)
        else:
            found |= {f"{name}/{inner}": digest for inner, digest in digests_under(path).items()}
    return found


def _altered(folder: Path, recorded: Mapping[str, str], found: Mapping[str, str]) -> Iterator[str]:
    for name in sorted({*recorded, *found}):
        if recorded.get(name) != found.get(name):
            how = "removed" if name not in found else "altered" if name in recorded else "added"
            yield f"{folder / name} was {how}."


@contextmanager
def _recounted(run: KeptRun) -> Iterator[tuple[StudyFile, Tally, list[Path]]]:
    """The run counted again from what it kept, and where the new ledger's parts are."""
    manifest, problems = run.manifest, Problems()
    rulebook = steps.read_study(run.folder / STUDY, problems, run.folder)
    remembered = run.table("remembered") if manifest.format > 1 else None
    with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch:
        store = Store(run.store.root, Path(scratch))
        workspace = Workspace(Path(scratch), store)
        tally, ledger = count_without_keeping(
            rulebook, manifest.inputs, workspace, problems, remembered
        )
        yield rulebook.study_file, tally, [store.path("ledger", part) for part in ledger]


def _by_todays_rules(run: KeptRun) -> str:
    kept = run.manifest.headline
    said = (
        f"It was judged by edition {run.manifest.rules_edition} of the counting rules, which have "
        f"been corrected since. It kept {_in_words(kept.crack_like, kept.inspections)}."
    )
    try:
        with _recounted(run) as (_, tally, _):
            today = _in_words(tally.counts.crack_like, tally.counts.inspections)
    except InputError as error:
        return f"{said} Today's rules would stop on the same records:\n{error}"
    return f"{said} Today's rules give {today} from the same records."


def _in_words(crack_like: int, inspections: int) -> str:
    return f"{counted(crack_like, 'crack-like rejection')} in {counted(inspections, 'inspection')}"


def _headline_differences(run: KeptRun) -> Iterator[str]:
    kept = _figures(run.result())
    for key in _IN_HEADLINE:
        if getattr(run.manifest.headline, key.partition(".")[2]) != kept[key]:
            yield f"Run {run.number}: its line in the history does not give its {key}."


def _recomputed_differences(run: KeptRun) -> Iterator[str]:
    with _recounted(run) as (study_file, tally, recomputed):
        if _checksum(recomputed) != _checksum(run.ledger_paths()):
            yield f"Run {run.number}: the records' fates are not those in its ledger."
    outcomes = [
        t.select(_OUTCOME).sort(_OUTCOME) for t in (tally.rejections, run.table("rejections"))
    ]
    if not outcomes[0].equals(outcomes[1]):
        yield f"Run {run.number}: the rejections' outcomes are not those that it kept."
    kept = _figures(run.result())
    links = steps.read_linked_studies(study_file, run.folder) if study_file.study.fracture else None
    growth = price_flight_risk(links, tally, grow_cracks(links, tally, None)) if links else None
    again = _figures(to_plain(assess_risk(tally, study_file, growth)))
    for key in {**kept, **again}:
        if not _same(kept.get(key), again.get(key), _TOLERANCE.get(key.partition(".")[0], 1e-9)):
            yield f"Run {run.number}: {key} is {kept.get(key)}, but recomputes as {again.get(key)}."


def _checksum(parts: Sequence[Path]) -> tuple[int, int]:
    """Equal for equal ledgers, however their rows are ordered or divided."""
    ledger = scan_files(parts)
    sums = ledger.select(pl.len(), pl.struct(_FATE).hash().cast(pl.Int128).sum())
    rows, total = sums.collect(engine="streaming").row(0)
    return rows, total


def _figures(result: Mapping[str, Any]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for section, keys in _COMPARED.items():
        found = result[section]
        if found is None:
            continue
        tables = (
            {f"{section}[{i}]": t for i, t in enumerate(found)}
            if section == "parts"
            else {section: found}
        )
        figures |= {f"{name}.{key}": table[key] for name, table in tables.items() for key in keys}
    return figures


def _same(kept: Any, again: Any, tolerance: float) -> bool:
    if isinstance(kept, float) and isinstance(again, float):
        return math.isclose(kept, again, rel_tol=tolerance)
    return bool(kept == again)
