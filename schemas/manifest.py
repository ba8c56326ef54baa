"""The manifest of a stored run: its inputs, files and hashes. It is part of the stored format."""

import dataclasses
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from .findings import Edit, Finding, Place
from .reading import MemberAccount
from .study.read_options import DecimalMark

# Format 2 keeps `remembered.parquet` in place of `vanished.parquet`, and may keep ticket logs.
# Format 3 keeps each note on a table as a finding, the account of files and cells, and
# each night's reading. It names stored tables by the start of their SHA-256.
FORMAT_VERSION = 3
# Raised whenever the counting rules are corrected, so that old evidence may give other counts.
RULES_EDITION = 4


def _store_finding(finding: Finding) -> dict[str, Any]:
    text = {"message": finding.message, "remedy": finding.remedy}
    return dataclasses.asdict(finding) | {"text": text}


def _load_finding(stored: Any) -> Finding:
    """The stored finding, or its stored text if this release can no longer word it."""
    if isinstance(stored, Finding):
        return stored
    if isinstance(stored, str):  # Formats 1 and 2 kept a sentence.
        return Finding.warning("general.text", message=stored, remedy="")
    from jinja2 import TemplateError

    place = Place(**stored["place"] | {"key": tuple(stored["place"]["key"])})
    fixes = tuple(
        tuple(Edit(edit["action"], tuple(edit["key"]), edit["value"]) for edit in fix)
        for fix in stored["fixes"]
    )
    finding = Finding(stored["code"], stored["severity"], place, stored["values"], fixes)
    try:
        str(finding)
    except (KeyError, TemplateError):
        return dataclasses.replace(finding, code="general.text", values=stored["text"])
    return finding


# Its values must hold no other finding or place, which JSON would not give back.
StoredFinding = Annotated[Finding, PlainValidator(_load_finding), PlainSerializer(_store_finding)]


class Stored(BaseModel):
    """A JSON record in the output folder."""

    model_config = ConfigDict(frozen=True)


class StoredTable(Stored):
    """One table's raw text. `parts` are the SHA-256 names of its files in the store's `raw` folder.

    A small table may share its one part with others, and is then its rows from `first_row` on.
    `label_lines` gives the line of each column that is a labelled cell of a paper form.
    """

    member: str
    columns: tuple[str, ...]
    parts: tuple[str, ...]
    rows: int
    decimal: DecimalMark | None
    notes: tuple[StoredFinding, ...]
    first_row: int | None = None
    label_lines: dict[str, int] = Field(default_factory=dict)
    counts_days_from_1904: bool = False


class StoredInput(Stored):
    """One file or database, read for the `source`-th (from 0) of the study's `[[sources]]`.

    `read_with` is a digest of all the settings that shaped the reading. `cursor` is what a
    database needs to carry on from this reading. `lookup` is its place among the source's
    `[[sources.lookups]]`, or None if it holds records. `members` is the account of all that is in
    the file, read or not, and `findings` are about what is in none of its tables. Only a
    reading has one that `is_salvaged`: the file had faults, and the rows with those are left out.
    """

    source: int
    name: str
    sha256: str
    read_with: str
    tables: tuple[StoredTable, ...]
    cursor: dict[str, Any] = Field(default_factory=dict)
    lookup: int | None = None
    members: tuple[MemberAccount, ...] = ()
    findings: tuple[StoredFinding, ...] = ()
    is_salvaged: bool = False

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.tables)

    @property
    def record_rows(self) -> int:
        """The rows that must each meet a fate. A lookup has none."""
        return self.rows if self.lookup is None else 0

    def label(self, table: StoredTable) -> str:
        """A table's name in messages and in the ledger."""
        return f"{self.name} [{table.member}]" if table.member else self.name


def raw_parts_of(inputs: Iterable[StoredInput]) -> list[str]:
    """The stored files that hold these inputs' text, each once."""
    tables = (table for each in inputs for table in each.tables)
    return list(dict.fromkeys(part for table in tables for part in table.parts))


class Reading(Stored):
    """The raw text that one attempt at run number `run` stored, and its study file's text.

    `number` is None for a run of format 1 or 2, whose manifest stands in for its reading.
    """

    format: int = FORMAT_VERSION
    number: int | None
    run: int
    study: str
    inputs: tuple[StoredInput, ...]


class RowChanges(Stored):
    """How the standing records differ from the `before` that run `since` had."""

    since: int
    before: int
    added: int
    changed: int
    deleted: int


class WorstPart(Stored):
    """The part number that governs, and whose bound a report so leads with."""

    part_number: str | None
    inspections: int
    crack_like: int
    upper_bound: float
    likelihood: int


class Headline(Stored):
    """A run in one line, with its pooled counts and bound. Format 1 ends at `concerns`."""

    number: int
    finished_at: datetime
    inspections: int
    crack_like: int
    upper_bound: float
    likelihood: int
    process_control: str
    concerns: tuple[str, ...]
    fingerprint: str = ""
    simulated: bool = False
    worst_part: WorstPart | None = None

    @property
    def leading(self) -> "WorstPart | Headline":
        """The counts and the bound that the report leads with."""
        return self.worst_part or self

    @property
    def short_fingerprint(self) -> str:
        return self.fingerprint[:16]

    @property
    def stamp(self) -> str:
        """What every printed page says of its run."""
        when = f"{self.finished_at:%Y-%m-%d %H:%M} UTC"
        return f"Run {self.number}, {when}, input fingerprint {self.short_fingerprint}"


class Manifest(Stored):
    """One run.

    `files` gives the SHA-256 of every other file in the run's folder, and `published` that of each
    file that it put at the top of the output folder. `follows` is the SHA-256 of the manifest
    before it, so that each run vouches for all earlier ones. `mapped_with` is a digest of all that
    turned its raw text into records, and `review_workbook` the SHA-256 of the blank review.xlsx.

    It has remembered the rejections of every reading up to its own, which is number `reading`.
    `recalled_runs` and `recalled_readings` may hold rejections that the sources have lost, and so
    are mapped again whenever the mapping changes.
    """

    format: int = FORMAT_VERSION
    headline: Headline
    version: str
    follows: str | None
    inputs: tuple[StoredInput, ...]
    ledger: tuple[str, ...]
    rulings_file: str | None
    files: dict[str, str]
    published: dict[str, str]
    rules_edition: int = 1
    mapped_with: str | None = None
    review_workbook: str | None = None
    reading: int | None = None
    recalled_runs: tuple[int, ...] = ()
    recalled_readings: tuple[int, ...] = ()
    rows: RowChanges | None = None
    started_afresh: bool = False

    @property
    def raw_parts(self) -> list[str]:
        return raw_parts_of(self.inputs)
