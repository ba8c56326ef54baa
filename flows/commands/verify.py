"""Checks that nothing kept was altered, and that a run's result follows from its raw text."""

import hashlib
import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ...history import integrity as export_checks
from ...history.evidence_files import kept_fingerprint
from ...history.kept_runs import MANIFEST, SEAL, STUDY, KeptRun, find_run, kept_runs
from ...history.publish import digests_under
from ...history.workspace import Workspace
from ...ingest.store import Shelf, Store, file_digest, scan_files
from ...reports.history_page import as_sealed
from ...reports.result_json import to_plain
from ...risk.assessment import assess_risk
from ...schemas import InputError, Problem
from ...schemas.manifest import RULES_EDITION
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import Tally
from ...schemas.wording import counted
from ..steps import counting as steps
from ..steps.counting import count_without_keeping
from ..steps.descope import grow_cracks, price_flight_risk
from ..steps.problems import Problems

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
    """What is wrong, and the sentences that say what was shown if nothing is."""

    faults: list[str]
    findings: list[str]


def verify_named(which: str | None, out: Path, seal: str | None) -> Verification:
    """Verify a run by its number or folder, or the run in an exported zip."""
    path = Path(which or "")
    if path.suffix.lower() != ".zip" or path.is_dir():
        return verify(find_run(which, out), seal)
    if not path.is_file():
        remedy = "Give the name of a zip that `ndescope export` wrote."
        raise InputError(Problem("does not exist.", remedy, str(path)))
    with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch:
        if faults := export_checks.extract(path, Path(scratch)):
            return Verification(faults, [])
        found = verify(find_run(None, Path(scratch)), seal)

    def about_the_zip(sentences: list[str]) -> list[str]:
        return [sentence.replace(scratch, os.fspath(path)) for sentence in sentences]

    return Verification(about_the_zip(found.faults), about_the_zip(found.findings))


def verify(run: KeptRun, seal: str | None) -> Verification:
    """All that is wrong: with the hashes of every run in the folder, and with `run` recomputed."""
    is_export = export_checks.is_exported(run)
    faults = list(_broken_hashes(kept_runs(run.out), is_export=is_export))
    unaltered = f"nothing in {run.out} was altered."
    findings = [f"Run {run.number} recomputes from its raw text, and {unaltered}"]
    if seal is not None and seal.strip().lower() != run.seal:
        faults.append(f"Run {run.number} has the seal {run.seal}, and not the one given.")
    try:
        faults += _headline_differences(run)
        if run.manifest.rules_edition == RULES_EDITION:
            faults += _recomputed_differences(run)
        else:
            findings = [
                f"Run {run.number} is as it was kept, and {unaltered}",
                _by_todays_rules(run),
            ]
        if is_export and not faults:
            faults += export_checks.unfaithful_files(run)
            findings += _limits_of_an_export(run)
    except Exception as error:  # Altered evidence can fail in any way, and each is a finding.
        faults.append(f"Run {run.number} cannot be recomputed: {error}")
    return Verification(list(dict.fromkeys(faults)), [*findings, f"Seal: {run.seal}"])


def _limits_of_an_export(run: KeptRun) -> Iterator[str]:
    if run.manifest.follows:
        yield "An export holds one run, so the runs before this one were not checked."
    if not export_checks.is_made_as_here(run):
        yield (
            "Other versions of the software made this export, so evidence.xlsx and the records in "
            "its report were checked only against its own list of checksums. To make them again "
            "from the sealed evidence, extract the zip and give its folder to `ndescope export`."
        )


def _broken_hashes(runs: Sequence[KeptRun], *, is_export: bool) -> Iterator[str]:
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
        is_next = is_export or manifest.follows == (before and before.seal)
        if manifest.headline.number != run.number or not is_next:
            yield f"Run {run.number} follows a run that is altered or gone."
        del found[MANIFEST]
        found.pop(SEAL, None)
        yield from _altered(run.folder, manifest.files, found)
        shelved |= {("ledger", part) for part in manifest.ledger}
        shelved |= {("raw", p) for p in manifest.raw_parts}
        if is_export:
            yield from export_checks.checksum_faults(run)
        elif run is runs[-1]:
            yield from _altered(run.out, manifest.published, _published_now(run))
    store = runs[-1].store
    for shelf, part in sorted(shelved):
        if not store.holds(shelf, part):
            yield f"{store.path(shelf, part)} was altered or removed."


def _published_now(run: KeptRun) -> dict[str, str]:
    found = {}
    for name in {name.partition("/")[0] for name in run.manifest.published}:
        path = run.out / name
        if path.is_file() and name == "history.html":
            found[name] = hashlib.sha256(as_sealed(path.read_bytes(), run.seal)).hexdigest()
        elif path.is_file():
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
    result, headline = run.result(), run.manifest.headline
    kept, similitude = _figures(result), result["similitude"]
    if headline.fingerprint:
        if headline.fingerprint != kept_fingerprint(run):
            yield f"Run {run.number}: its input fingerprint is not that of its inputs."
        worst = similitude["worst"]["upper_bound"] if similitude["status"] == "dissimilar" else None
        if (headline.worst_part and headline.worst_part.upper_bound) != worst:
            yield f"Run {run.number}: its line in the history does not give its worst part."
    for key in _IN_HEADLINE:
        if getattr(headline, key.partition(".")[2]) != kept[key]:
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
