"""The study file: which records to read, what their names mean, and what may set them aside."""

import zoneinfo
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..fields import CANONICAL_FIELDS, CODES, fold
from ..findings import Key, Place
from ..toml_file import Day, Names, Table, Text, parse_toml
from ..toml_text import line_of, read_toml_text
from . import assessment
from .read_options import ReadOptions
from .sources import Lookup, Source, is_one_given, refuse_passwords


class Settings(Table):
    """`[study]`."""

    title: Text
    """The report's title."""
    start: Day | None = None
    """The first day of the window of initial inspections."""
    end: Day | None = None
    """The last day of the window of initial inspections."""
    window_reason: Text | None = None
    """Why inspections outside start and end are left out."""
    several_parts_per_form: bool = False
    """If true, a later row that names another part on the same form is a record of its own, and not
    a corrected serial number."""
    timezone: str = "UTC"
    """An IANA zone name, such as America/Chicago. Times with an offset are converted to it, and
    others are taken as they are."""
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    """The confidence of the one-sided bounds."""
    matrix: Literal["crewed", "uncrewed"] | tuple[float, float, float, float] = "crewed"
    """The risk matrix: crewed, uncrewed, or the four probabilities at which likelihood levels 2 to
    5 begin."""
    adjudications: Text | None = None
    """The file of engineers' rulings on rejections."""
    on_invalid: Literal["stop", "quarantine"] = "stop"
    """Whether a record that cannot be read stops the run, or is quarantined and listed for
    review."""
    max_row_loss: float | None = Field(default=None, ge=0, le=1)
    """If more than this share of the last run's records has been deleted, the report is held back
    until a person accepts the loss. The default is 0.1 for a deployment, and no limit otherwise."""
    simulated: bool = False
    """If true, the report says that the data is simulated."""

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        if name != "UTC" and name not in zoneinfo.available_timezones() - {"localtime"}:
            raise ValueError("Use an IANA zone name, such as UTC or America/Chicago")
        return name

    @field_validator("matrix", mode="before")
    @classmethod
    def _check_matrix(cls, matrix: Any) -> Any:
        if matrix in ("crewed", "uncrewed"):
            return matrix
        numbers = isinstance(matrix, list | tuple) and all(isinstance(x, float) for x in matrix)
        if numbers and len(matrix) == 4 and 0 < matrix[0] < matrix[1] < matrix[2] < matrix[3] < 1:
            return matrix
        raise ValueError(
            'Use "crewed", "uncrewed", or the four rising probabilities at which likelihood '
            "levels 2 to 5 begin, such as [1e-6, 1e-3, 1e-2, 0.1]"
        )

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end}). Swap them.")
        return self


class Exclusion(Table):
    """`[[exclude]]`: records that are not part of the descope request."""

    name: Text
    """The exclusion's name in the ledger and the report."""
    reason: Text
    """Why these records are left out, for the auditor."""
    where: Text
    """One condition on a record's mapped fields, in which number() reads text as a number. A record
    that meets it is left out."""


class ProcessChange(Table):
    """`[[process_changes]]`: a change to how parts are made or inspected, and its first day."""

    date: Day
    """The first day of the new process."""
    description: Text
    """What changed."""


class Hone(Table):
    """`[hone]`: which records are reinspections, and when a pass does not clear its rejection."""

    within_days: int | None = Field(default=None, ge=0, le=100_000)
    """A pass clears nothing if it comes more than this many days after the rejection, since the
    serial number may have been used again."""
    invalid: Text | None = None
    """One condition on a reinspection's mapped fields, in which number() reads text as a number. A
    pass that meets it clears nothing, and nor does one whose values are blank or unreadable."""
    reason: Text | None = None
    """Why such a pass is not valid, for the rejection's story."""
    when_blank: Literal["invalid", "valid"] = "invalid"
    """If valid, a pass still clears when a field that the condition reads is blank. The checklist's
    item on hones then stays open."""
    repeats_are_reinspections: bool = False
    """If true, a later inspection of a rejected feature is its reinspection, whatever its stage."""

    @model_validator(mode="after")
    def _check_reason(self) -> Self:
        if self.invalid and not self.reason:
            raise ValueError('invalid needs a reason. Add one, such as reason = "Honed oversize".')
        if self.when_blank == "valid" and not self.invalid:
            raise ValueError("when_blank applies only to the condition invalid. Add that one.")
        return self


class TicketFields(Table):
    """`[rulings.fields]`: the log's own name for each column. The default is the key itself."""

    ticket: Names = ()
    """The column of ticket numbers. Of a ticket's revisions, the latest stands."""
    part_number: Names = ()
    """The column of part numbers."""
    serial_number: Names = ()
    """The column of serial numbers."""
    feature_group: Names = ()
    """The column of feature groups."""
    feature_id: Names = ()
    """The column of the features' ids."""
    count: Names = ()
    """The column that says how many unnamed features a ticket decides."""
    decision: Names = ()
    """The column that holds the decision."""
    reason: Names = ()
    """The column that holds the reason."""
    decided_by: Names = ()
    """The column that says who decided."""
    decided_on: Names = ()
    """The column of the decisions' dates."""


class TicketLog(ReadOptions):
    """`[[rulings]]`: a plant's own log of tickets, in its own words."""

    path: Text | None = None
    """The file that holds the log. A SQLite file needs table or query."""
    url_env: str | None = None
    """The environment variable that holds the database's URL."""
    url_secret: str | None = None
    """The Prefect Secret block that holds the database's URL."""
    table: Text | None = None
    """The database table that holds the log."""
    query: Text | None = None
    """The query that gives the log."""
    crack_like: Names = ()
    """The log's words for a rejection that was found to be a crack."""
    cleared: Names = ()
    """The log's words for a rejection that was found to be harmless."""
    undecided: Names = ()
    """The log's words that do not say whether there was a crack, such as Rework or Use as is."""
    ignore: Names = ()
    """Columns and sheets of the log that are known and not needed."""
    fields: TicketFields = TicketFields()
    """The log's own name for each column."""
    lookups: tuple[Lookup, ...] = Field(default=(), max_length=20)
    """Other tables, from which each ticket gains the columns of its one match."""

    @property
    def is_database(self) -> bool:
        """Whether the rows come from a database, which may be a SQLite file."""
        return self.path is None or self.table is not None or self.query is not None

    @property
    def name(self) -> str:
        """What the log is called in messages and in stories."""
        return self.table or ("the query of [[rulings]]" if self.query else str(self.path))

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not is_one_given(self.path, self.url_env, self.url_secret):
            raise ValueError(
                "give exactly one of path (for a file), url_env or url_secret (for a database)."
            )
        if self.is_database and not is_one_given(self.table, self.query):
            raise ValueError("a database needs either table or query. Give one of them.")
        if not self.is_database and any(not (each.path or each.url_env) for each in self.lookups):
            raise ValueError("a lookup in a database needs url_env when the log is a file.")
        meanings = {word: word for word in ("crack_like", "cleared")}
        for meaning in ("crack_like", "cleared", "undecided"):
            for word in getattr(self, meaning):
                if (other := meanings.setdefault(fold(word), meaning)) != meaning:
                    both = f"both {other} and {meaning}"
                    raise ValueError(f'"{fold(word)}" cannot mean {both}. Keep one.')
        return self


class Study(Table):
    """A whole study file."""

    settings: Settings = Field(alias="study")
    """The title, the window and the confidence."""
    sources: tuple[Source, ...]
    """The files or databases that hold the records."""
    fields: dict[str, Names]
    """Each field, and all the names that it has had in the sources. A key of your own carries a
    column along as text."""
    versions: dict[str, dict[str, Names]] = Field(default_factory=dict)
    """For one form version, the entries of [fields] that differ. An empty list says that the
    version has no such field."""
    values: dict[str, dict[str, Names]] = Field(default_factory=dict)
    """The spellings of each code of status, stage and result."""
    exclude: tuple[Exclusion, ...] = ()
    """Records that are not part of the descope request."""
    hone: Hone = Hone()
    """Which records are reinspections, and when a pass does not clear its rejection."""
    rulings: tuple[TicketLog, ...] = ()
    """The plant's own logs of tickets, read as rulings on rejections."""
    process_changes: tuple[ProcessChange, ...] = ()
    """Changes to how the parts are made or inspected. Only inspections since the last one count."""
    hardware: assessment.Hardware = assessment.Hardware()
    """What is inspected, and how much of it flies together."""
    inspection: assessment.Inspection = assessment.Inspection()
    """How well the inspection finds flaws, and how much of it stays."""
    process_control: assessment.ProcessControl = assessment.ProcessControl()
    """Settings of the control charts."""
    baseline: assessment.Baseline | None = None
    """A history against which later data is judged."""
    similitude: assessment.Similitude = assessment.Similitude()
    """Groups that should share one rate."""
    planning: assessment.Planning = assessment.Planning()
    """The bound to reach, and the rise to notice after a descope."""
    tail: assessment.Tail | None = None
    """The estimate from the sizes of flaws. It needs flaw_size in [fields]."""
    attestations: tuple[assessment.Attestation, ...] = ()
    """People's word on items of the applicability checklist."""
    pod: assessment.PodLink | None = None
    """The POD study of the inspection, for flight risk."""
    fracture: assessment.FractureLink | None = None
    """The crack growth case of one feature, for flight risk."""

    @property
    def first_day(self) -> date | None:
        """`start`, or the last process change up to `end`, which restarts the history."""
        changes = [change.date for change in self.process_changes]
        days = [day for day in changes if day <= (self.settings.end or date.max)]
        return max([*days, self.settings.start] if self.settings.start else days, default=None)

    @property
    def field_tables(self) -> dict[Key, dict[str, tuple[str, ...]]]:
        """`[fields]` and each table of `[versions]`, by its key."""
        versions = self.versions.items()
        return {("fields",): self.fields, **{("versions", name): t for name, t in versions}}

    @property
    def mapped_fields(self) -> tuple[str, ...]:
        """Every field that has a name in some form version, or that shaping gives."""
        named = [
            field for table in self.field_tables.values() for field, names in table.items() if names
        ]
        from_limits = ["result" for source in self.sources if source.limits]
        return tuple(dict.fromkeys([*named, *from_limits]))

    @property
    def carried_fields(self) -> tuple[str, ...]:
        """The user's own fields, carried along as text."""
        return tuple(field for field in self.mapped_fields if field not in CANONICAL_FIELDS)

    def known_codes(self, field: str) -> dict[str, str]:
        """Each spelling of a field's codes, with the code that it means."""
        codes, spellings = CODES.get(field, ()), self.values.get(field, {})
        own = {word: code for code in codes for word in spellings.get(code, ())}
        return {code: code for code in codes} | own

    def key_of(self, field: str, version: str | None) -> Key:
        """The key that lists a field's names in a form version."""
        for key, fields in self.versions.items():
            if fold(key) == fold(version or "") and field in fields:
                return ("versions", key, field)
        return ("fields", field)

    def names_in(self, version: str | None) -> dict[str, set[str]]:
        """Each field that is mapped in a form version, with its names there, folded."""
        own = [fields for key, fields in self.versions.items() if fold(key) == fold(version or "")]
        merged = {**self.fields, **(own[0] if own else {})}
        return {field: {fold(name) for name in names} for field, names in merged.items() if names}


@dataclass(frozen=True)
class StudyFile:
    """A study with its origin: paths are relative to the file, and messages name its lines."""

    study: Study
    path: Path
    text: str

    def locate(self, relative: str) -> Path:
        """A path from the study file, whichever slash it was written with."""
        return self.path.parent / relative.replace("\\", "/")

    @property
    def ruling_files(self) -> list[Path]:
        """The files of rulings and of tickets, which are never read as records."""
        names = [self.study.settings.adjudications, *(log.path for log in self.study.rulings)]
        names += [lookup.path for log in self.study.rulings for lookup in log.lookups]
        return [self.locate(name) for name in names if name]

    def place(self, *key: str | int) -> Place:
        """The place of a key, such as ("exclude", 0, "where")."""
        return Place(str(self.path), line_of(self.text, key), key=key)


def load_study(path: Path) -> StudyFile:
    """Read a study file. Raises `InputError` with every fault found."""
    text = read_toml_text(path)
    refuse_passwords(text, str(path))
    return StudyFile(parse_toml(text, Study, str(path)), path, text)
