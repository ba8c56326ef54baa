"""The account of a source's files. Oracle: what each test puts in each file."""

import os
import sqlite3
from contextlib import closing

import pytest

from ndescope.flows import run_study
from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.files import SkipList, classify_files
from ndescope.schemas.findings import InputError
from ndescope.schemas.study.study_file import load_study
from ndescope.schemas.toml_edits import apply_edits
from support.saving import delimited, xlsx, zipped

FIELDS = """
[fields]
inspected_at = "Date"
serial_number = "S/N"
feature_id = "Hole"
result = "Result"
[values.result]
pass = "Accept"
reject = "Reject"
"""
PDF = b"%PDF-1.4\n"
GAINS = [["Probe", "Gain"], ["1", "40"], ["2", "44"], ["3", "47"]]
REWORK = [["Unit", "Place", "Call"], ["7", "1", "Accept"], ["7", "2", "Reject"]]


def holes(serial, result="Accept"):
    rows = [["2022-03-01", str(serial), "1", "Accept"], ["2022-03-01", str(serial), "2", result]]
    return [["Date", "S/N", "Hole", "Result"], *rows]


RECORDS = {"in/et_1.csv": delimited(holes(1))}


def write(folder, files, source='path = "in"'):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    study = folder / "study.toml"
    study.write_text(f'[study]\ntitle = "T"\n[[sources]]\n{source}\n{FIELDS}')
    return study


def account(study, out=None):
    """The status of each file and member, and the findings on what was not read."""
    with preview_workspace(out) as workspace:
        inputs = ingest_sources(load_study(study), workspace, Problems())
    statuses = {f"{e.name}:{m.member}".strip(":"): m.status for e in inputs for m in e.members}
    return statuses, [finding for each in inputs for finding in each.findings]


def test_content_decides_the_format_and_harmless_files_raise_nothing(tmp_path):
    tables = {
        "in/export_2022.03": delimited(holes(2)),
        "in/scan.pdf": xlsx({"Cover": [["Eddy current log"]], "Log": holes(3)}),
        "in/all.dat": zipped({"a/b.2022": delimited(holes(4)), "READ ME": "From the MES."}),
    }
    harmless = {
        "in/README.md": '# Exports\n\nOne file a month, "as it comes, from the MES.\n',
        "in/DONE": "",
        "in/et_1.csv.bak": RECORDS["in/et_1.csv"],
        "in/about.html": "<html><body><p>Ask Jo, on 4411.</p></body></html>",
    }
    unlisted = dict.fromkeys(["in/Thumbs.db", "in/~$a.xlsx", "in/.git/HEAD"], "Reject")
    unlisted["in/draft.toml"] = FIELDS
    statuses, findings = account(write(tmp_path, RECORDS | tables | harmless | unlisted))
    read = ["in/et_1.csv", "in/export_2022.03", "in/scan.pdf:Log", "in/all.dat:a/b.2022"]
    notes = [*harmless, "in/scan.pdf:Cover", "in/all.dat:READ ME"]
    assert statuses == dict.fromkeys(read, "read") | dict.fromkeys(notes, "notes")
    assert findings == []


COULD_HOLD_ONE = {
    "report 7.pdf": PDF,
    "photo": b"\xff\xd8\xff\xe0",
    "memo.docx": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "scan.bin": bytes(range(256)),
    "other.xml": "<log><hole>1</hole></log>",
    "note.txt": "Hole 3 was cracked.",
    "gains.csv": delimited(GAINS),
    "lot.txt": "PLANT 2\n\n03/01/22  770    100     2\n",
    "et_2.csv": "ORA-00942: table or view does not exist",
    "et_1.csv.bak": delimited(holes(2)),
    ".old/et.csv": delimited(holes(2)),
    "a.zip": zipped({"et.csv": delimited(holes(2)), "scans/1.pdf": PDF}),
    "book.xlsx": xlsx({"Log": holes(2), "Gains": GAINS}),
}


@pytest.mark.parametrize("name", COULD_HOLD_ONE)
def test_what_could_hold_a_rejection_is_a_concern_until_its_edit_skips_it(tmp_path, name):
    study = write(tmp_path, RECORDS | {f"in/{name}": COULD_HOLD_ONE[name]})
    statuses, (concern,) = account(study)
    assert (concern.severity, concern.code.split(".")[1]) == ("concern", "unread")
    assert concern.place.file == f"in/{name}"
    study.write_text(apply_edits(study.read_text(), concern.within(("sources", 0)).fixes[-1]))
    settled = {name: status.replace("unread", "skipped") for name, status in statuses.items()}
    assert account(study) == (settled, [])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("rework.log", delimited(REWORK), r"rework\.log, line 3.*C3"),
        ("book.xlsx", xlsx({"Log": holes(2), "Rework": REWORK}), r"\[Rework\], line 3.*C3"),
        (".et.csv", delimited(holes(2, "Reject")), "line 3.*since it is hidden"),
        (
            "a.zip",
            zipped({"b": delimited(holes(2)), "b~": delimited(holes(3, "Reject"))}),
            "backup",
        ),
        ("other.xml", "<log>\n<Result>Reject</Result></log>", r"other\.xml, line 2"),
        ("et_2.csv", "", "is empty"),
        ("et_2.csv", delimited(holes(2)[1:]), "has no header"),
        ("et_2.csv", delimited(holes(2)) + b'"2022', "quote"),
        ("book.xlsx", xlsx({"Log": holes(2)})[:900], "(?s)damaged.*skip"),
    ],
    ids=range(9),
)
def test_a_rejection_or_a_failed_export_stops_the_run(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        account(write(tmp_path, RECORDS | {f"in/{name}": content}))
    assert account(write(tmp_path, {}, f'path = "in"\nskip = "{name}"'))[1] == []


def test_many_scans_are_one_concern(tmp_path):
    scans = {f"in/scans/{number}.pdf": PDF for number in range(40)}
    (concern,) = account(write(tmp_path, RECORDS | scans | {"in/a.png": b"\x89PNG"}))[1]
    assert [edit.value for edit in concern.fixes[0]] == ["in/a.png", "*.pdf"]
    assert "37 more" in concern.message


def test_the_edit_for_a_sheet_does_not_skip_records_of_the_same_name(tmp_path):
    files = {"in/a.xlsx": xlsx({"Sheet1": holes(1)}), "in/b.xlsx": xlsx({"Sheet1": GAINS})}
    (concern,) = account(write(tmp_path, files))[1]
    assert concern.fixes[0][0].value == "in/b.xlsx/Sheet1"


def test_what_a_glob_or_a_sheet_leaves_out_matters_only_if_it_looks_like_records(tmp_path):
    beside = {"in/et_1.xlsx": holes(1), "in/march.xlsx": holes(2), "in/gains.xlsx": GAINS}
    files = RECORDS | {name: xlsx({"S": rows}) for name, rows in beside.items()} | {"in/a.pdf": PDF}
    statuses, _ = account(write(tmp_path, files, 'path = "in/*.csv"'))
    assert statuses == {"in/et_1.csv": "read", "in/march.xlsx:S": "unread"}
    sheets = {"A": holes(1), "B": holes(2), "C": holes(3), "Rework": REWORK, "Gains": GAINS}
    book = {"b.xlsx": xlsx(sheets | {"Template": holes(1)[:1]})}
    sources = 'path = "b.xlsx"\nsheet = "A"\n[[sources]]\npath = "b.xlsx"\nsheet = "B"'
    assert [each.place.sheet for each in account(write(tmp_path, book, sources))[1]] == [
        "C",
        "Rework",
    ]


def test_a_database_in_a_folder_is_unread_unless_a_source_reads_it(tmp_path):
    study = write(tmp_path, RECORDS)
    with closing(sqlite3.connect(tmp_path / "in/mes.db")) as database:
        database.executescript(
            "create table et (Hole, Result); insert into et values (1, 'Reject')"
        )
    with pytest.raises(InputError, match="no source reads this SQLite"):
        account(study)
    sources = 'path = "in"\n[[sources]]\npath = "in/mes.db"\ntable = "et"'
    assert account(write(tmp_path, {}, sources))[0]["in/mes.db"] == "other_table"
    kinds = {path.name: kind for path, kind in classify_files(tmp_path, lambda _: False).items()}
    assert kinds == {"et_1.csv": "cells", "mes.db": "sqlite"}


@pytest.mark.skipif(os.name == "nt", reason="Links need a privilege there.")
def test_links_lead_to_each_file_once_and_a_broken_one_is_unread(tmp_path):
    study = write(tmp_path, {"in/2022/et.csv": delimited(holes(1))})
    for name, target in {"0 latest": "2022", "loop": ".", "2021": "gone"}.items():
        (tmp_path / "in" / name).symlink_to(target)
    assert account(study)[0] == {"in/2022/et.csv": "read", "in/2021": "unread"}


def test_a_folder_that_cannot_be_listed_stops_the_run(tmp_path, monkeypatch):
    def scandir(folder, scan=os.scandir):
        if str(folder).endswith("2021"):
            raise PermissionError(13, "Permission denied")
        return scan(folder)

    monkeypatch.setattr(os, "scandir", scandir)
    with pytest.raises(InputError, match="in/2021: is a folder that cannot be listed"):
        account(write(tmp_path, RECORDS | {"in/2021/et.csv": ""}))
    assert account(write(tmp_path, {}, 'path = "in"\nskip = "2021"'))[0]["in/2021"] == "skipped"


def test_a_second_night_keeps_its_concerns_and_does_not_read_its_own_output(tmp_path, no_charts):
    study = write(tmp_path, RECORDS | {"in/gains.txt": delimited(GAINS), "in/a.pdf": PDF})
    result = run_study(study, tmp_path / "in/out")
    named = [each.text.partition(":")[0] for each in result.concerns if each.code == "unread"]
    assert (result.counts.inspections, sorted(named)) == (2, ["in/a.pdf", "in/gains.txt"])
    expected = {"in/et_1.csv": "read", "in/a.pdf": "unread", "in/gains.txt": "unread"}
    for out in (tmp_path / "in/out", None):
        statuses, concerns = account(study, out)
        assert (statuses, len(concerns)) == (expected, 2)


@pytest.mark.parametrize(
    ("pattern", "is_named"),
    [
        *((each, True) for each in ("*.XLSX", "old", "in\\old\\", "old/*", "**/March", "l*/March")),
        *((each, True) for each in ("log [1].xlsx", "log [1].xlsx [March]", "in/**/log*")),
        *((each, False) for each in ("in", "ol", "*.xls", "old/March", "log 1.xlsx")),
    ],
)
def test_patterns_of_skip(pattern, is_named):
    assert SkipList([pattern]).names("in", "old/log [1].xlsx/March") == is_named
