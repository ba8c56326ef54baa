"""Makes the files that an auditor reads: the report with its records, and `evidence.xlsx`.

Both can be made again from a kept run, so only the latest run's stand in the output folder.
"""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from ..reports.descope.record_index import RecordIndex, pack_records
from ..reports.descope.record_sections import Place, with_sections
from ..reports.workbooks.evidence import Evidence, evidence_workbook
from ..reports.workbooks.evidence_recount import StatedResult
from ..risk.assessment.result import DescopeResult
from ..schemas import InputError
from ..schemas.manifest import Headline, StoredInput, WorstPart
from ..sql.totals import Counted
from .kept_runs import STUDY, KeptRun
from .record_listing import LedgerFiles, list_records, sample_records
from .workspace import EVIDENCE_WORKBOOK, Workspace

REPORT = "report.html"
LARGEST_REPORT = 4_950_000
# What the index may take beside a usual page. Beside a larger page it is packed again.
_LARGEST_INDEX = 4_200_000
# Every run keeps a report, so a nightly job would fill its disk with larger ones.
_LARGEST_KEPT_INDEX = 50_000
# Writing more would slow every run. An export has the time for more.
_MOST_WORKBOOK_ROWS = 100_000


@dataclass(frozen=True)
class EvidenceFiles:
    """A run's evidence, with the slow work on it done."""

    evidence: Evidence
    index: RecordIndex
    workbook: bytes

    def report(self, page: str, place: Place) -> bytes:
        """The drawn page, with the run's stamp, records and companion files."""
        run, index = self.evidence.run, self.index
        if place == "kept":
            small = index if len(index.packed) <= _LARGEST_KEPT_INDEX else None
            return with_sections(page, run, small, place).encode()
        report = with_sections(page, run, index, place).encode()
        if len(report) > LARGEST_REPORT:
            room = len(index.packed) - (len(report) - LARGEST_REPORT) - 1_000
            index = pack_records(self.evidence.listing, self.evidence.rejections, room)
            report = with_sections(page, run, index, place).encode()
        return report

    def for_the_top(self, page: str) -> dict[str, bytes]:
        """The files for the top of the output folder."""
        return {REPORT: self.report(page, "top"), EVIDENCE_WORKBOOK: self.workbook}


def new_evidence(
    result: DescopeResult, counted: Counted, linked: Mapping[str, bytes], workspace: Workspace
) -> EvidenceFiles:
    """The evidence of the run that is being made. `linked` has its linked studies' files."""
    rulebook, intake, judgement = counted.rulebook, counted.intake, counted.judgement
    store, runs = workspace.store, workspace.runs
    settings = {STUDY: rulebook.study_file.text.encode(), **rulebook.rulings.files, **linked}
    digests = [hashlib.sha256(content).hexdigest() for content in settings.values()]
    run = _headline(runs[-1].number + 1 if runs else 1, result, fingerprint(intake.inputs, digests))
    ledger = LedgerFiles(
        [store.path("ledger", part) for part in judgement.ledger],
        {
            store.path("ledger", part.ledger): store.path("cache", part.form_sums)
            for part in judgement.parts.values()
            if part.form_sums
        },
    )
    stated, rejections = StatedResult.model_validate(result), counted.tally.rejections
    sample = sample_records(ledger, run.fingerprint)
    evidence = Evidence(run, stated, list_records(ledger), rejections, sample)
    return prepared(evidence, _MOST_WORKBOOK_ROWS)


def prepared(evidence: Evidence, most_workbook_rows: int) -> EvidenceFiles:
    """Pack the index, and write the workbook."""
    index = pack_records(evidence.listing, evidence.rejections, _LARGEST_INDEX)
    return EvidenceFiles(evidence, index, evidence_workbook(evidence, most_workbook_rows))


def kept_evidence(run: KeptRun) -> Evidence:
    """A kept run's evidence. Raises `InputError` if any of it is not as the run left it."""
    run.refuse_altered("result.json", "rejections.parquet")
    headline, ledger = kept_headline(run), LedgerFiles(run.ledger_paths(), {})
    return Evidence(
        run=headline,
        stated=StatedResult.model_validate(run.result()),
        listing=list_records(ledger),
        rejections=run.table("rejections"),
        sample=sample_records(ledger, headline.fingerprint),
    )


def fingerprint(inputs: Iterable[StoredInput], settings: Iterable[str]) -> str:
    """The SHA-256 of the sorted SHA-256s of the sources and of the study's files, one to a line."""
    digests = sorted([*(stored.sha256 for stored in inputs), *settings])
    return hashlib.sha256("".join(f"{digest}\n" for digest in digests).encode()).hexdigest()


def kept_fingerprint(run: KeptRun) -> str:
    """A run keeps its study file at the top of its folder, and its other inputs in subfolders."""
    files = run.manifest.files
    settings = [files[name] for name in files if name == STUDY or "/" in name]
    return fingerprint(run.manifest.inputs, settings)


def kept_headline(run: KeptRun) -> Headline:
    """A kept run in one line. What format 1 did not put there is taken from its result.json."""
    headline = run.manifest.headline
    if headline.fingerprint:
        return headline
    added: dict[str, object] = {"fingerprint": kept_fingerprint(run)}
    with suppress(InputError):  # An altered result is for `ndescope verify` to report.
        run.refuse_altered("result.json")
        result = run.result()
        added["simulated"] = result["study"]["simulated"]
        if result["similitude"]["status"] == "dissimilar":
            worst = result["similitude"]["worst"]
            added["worst_part"] = WorstPart(part_number=worst["value"], **worst)
    return headline.model_copy(update=added)


def _headline(number: int, result: DescopeResult, inputs: str) -> Headline:
    lead = result.headline
    worst = WorstPart(part_number=getattr(lead, "value", None), **vars(lead))
    return Headline(
        number=number,
        finished_at=datetime.now(UTC),
        inspections=result.counts.inspections,
        crack_like=result.counts.crack_like,
        upper_bound=result.risk.upper_bound,
        likelihood=result.risk.likelihood,
        process_control=result.process_control.status,
        concerns=tuple(dict.fromkeys(concern.code for concern in result.concerns)),
        fingerprint=inputs,
        simulated=result.study.simulated,
        worst_part=None if lead is result.risk else worst,
    )
