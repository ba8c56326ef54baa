"""Each fix that a finding of the intake offers, when applied, makes that finding go."""

from functools import partial

import polars as pl
import pytest

from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.records.intake import take_in
from ndescope.ingest.rulings import read_all_rulings, read_review
from ndescope.ingest.rulings.load import read_rulings
from ndescope.schemas.findings import InputError, Place
from ndescope.schemas.study.study_file import load_study
from ndescope.schemas.toml_edits import apply_edits

# The first source is sound, so that an edit which names the wrong source settles nothing.
STUDY = """
[study]
title = "Test"
timezone = "Asia/Tokyo"
[fields]
form_id = "Form"
form_version = "Version"
inspected_at = "Date"
features_inspected = "Holes"
rejected_features = "Rejected"
{fields}
[[sources]]
path = "sound.csv"
[[sources]]
path = "log.csv"
{tables}
"""
HEADER = "Form,Version,Date,Holes,Rejected"
LONG = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"'
LOOKUP = '[[sources.lookups]]\npath = "jobs.csv"\non = "Form"'


def write(folder, log, fields="", tables="", **files):
    files |= {"sound": f"{HEADER}\n9,9,2022-01-10,5,H1", "log": log}
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text + "\n")
    (folder / "study.toml").write_text(STUDY.format(fields=fields, tables=tables))
    return folder / "study.toml"


def read(study):
    """The intake's findings by their codes, and the log's records."""
    study_file = load_study(study)
    with preview_workspace(study.parent) as workspace:
        inputs = ingest_sources(study_file, workspace, Problems())
        intake = take_in(study_file, inputs, workspace.store, {}, lambda _: None)
        records = [workspace.store.get("cache", b.digest) for b in intake.batches if b.source]
    found = {finding.code: finding for finding in (*intake.errors, *intake.warnings)}
    return found, pl.concat(records) if records else None


def fixed(study, edits):
    copy = study.with_name("fixed.toml")
    copy.write_text(apply_edits(study.read_text(), edits))
    return copy


# The code, the study, a field, and its value in the log's first record after each fix.
CASES = {
    "unknown code": (
        "values.unknown_code",
        {"log": f"{HEADER},State\n1,1,2022-01-10,5,H1,Shut", "fields": 'status = "State"'},
        ("status", ["abandoned", "complete", None]),
    ),
    "ambiguous date": (
        "values.day_or_month_first",
        {"log": f"{HEADER}\n1,1,03/04/2022,5,H1"},
        ("inspected_at", ["2022-04-03 00:00:00", "2022-03-04 00:00:00"]),
    ),
    "date against a lookup's own order": (
        "values.not_day_first",
        {
            "log": "Form,Version,Holes,Rejected\n1,1,5,H1",
            "jobs": "Form,Date\n1,03/25/2022",
            "tables": LOOKUP + '\ndate_order = "dmy"',
        },
        ("inspected_at", ["2022-03-25 00:00:00"]),
    ),
    "milliseconds": (
        "values.milliseconds",
        {"log": f"{HEADER}\n1,1,1646352000000,5,H1"},
        ("inspected_at", ["2022-03-04 00:00:00"]),
    ),
    "decimal mark": (
        "values.ambiguous_mark",
        {"log": f"{HEADER}\n1,1,2022-01-10,1.000,H1".replace(",", "\t")},
        ("features_inspected", [1, 1000]),
    ),
    "names with spaces, in a lookup": (
        "values.spaced_names",
        {
            "log": "Form,Version,Date,Holes\n1,1,2022-01-10,5",
            "jobs": "Form,Rejected\n1,left right",
            "tables": LOOKUP,
        },
        ("rejections", [2, 1]),
    ),
    "drift": (
        "drift.field",
        {"log": f"{HEADER},Rejects\n1,2,2022-01-10,5,,H1"},
        ("rejections", [1, 0]),
    ),
    "drift in a version with its own names": (
        "drift.field",
        {
            "log": f"{HEADER},Rejects\n1,B,2022-01-10,5,,H1",
            "tables": '[versions.b]\nrejected_features = "Rejected"',
        },
        ("rejections", [1, 0]),
    ),
    "drift of a computed column's input": (
        "drift.input",
        {
            "log": f"{HEADER},Crew,Crews\n1,1,2022-01-10,5,H1,,A\n2,2,2022-01-10,5,H1,B,",
            "tables": "[sources.computed]\nWho = \"coalesce(lower(Crew), 'nobody')\"",
            "fields": 'inspector = "Who"',
        },
        ("inspector", ["a", "nobody"]),
    ),
    "unmapped names": (
        "drift.unread_names",
        {"log": f"{HEADER},A,B,C,D\n1,1,2022-01-10,5,H1,a,b,c,d"},
        ("rejections", [1]),
    ),
    "row ids in the long layout": (
        "records.row_ids",
        {
            "log": "Form,Saved,Name,Value\n1,2022-01-10,Date,2022-01-10\n1,2022-01-11,Holes,5",
            "tables": LONG,
        },
        ("features", [5, 5]),
    ),
    "rows taken as edits": (
        "records.taken_as_edits",
        {"log": f"{HEADER}\n1,1,2022-01-10,5,H1\n1,1,2022-01-10,6,H1"},
        ("form_id", [None]),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("code", "files", "expected"), CASES.values(), ids=CASES)
def test_each_fix_settles_its_finding(tmp_path, code, files, expected):
    study, (field, values) = write(tmp_path, **files), expected
    for fix, value in zip(read(study)[0][code].fixes, values, strict=True):
        found, records = read(fixed(study, fix))
        assert code not in found
        assert str(records[field][0]) == str(value)


def test_bad_value_has_its_cell_and_its_number_of_records(tmp_path):
    rows = "".join(f"\n{n},1,2022-01-10,{text},H1" for n, text in enumerate(["5", "ten", "TEN"]))
    error = read(write(tmp_path, HEADER + rows))[0]["values.not_a_number"]
    assert error.place == Place("log.csv", 3, "Holes")
    assert (error.values["value"], error.values["count"]) == ("ten", 2)


def test_counts_mapped_as_a_list_can_be_mapped_as_counts(tmp_path):
    study = write(tmp_path, f"{HEADER}\n1,1,2022-01-10,5,3")
    (fix,) = read(study)[0]["records.count_as_list"].fixes
    found, records = read(fixed(study, fix))
    assert ("records.count_as_list" in found, records["rejections"][0]) == (False, 3)


def test_ticket_log_can_learn_a_word(tmp_path):
    tickets = "serial_number,decision,reason\n1,Scrap,Sectioned"
    study = write(tmp_path, HEADER, tables='[[rulings]]\npath = "ncr.csv"', ncr=tickets)
    (error,) = read_all_rulings(load_study(study)).tickets[0].errors
    learned = [read_all_rulings(load_study(fixed(study, fix))).tickets[0] for fix in error.fixes]
    assert [(each.ruling["decision"], each.errors) for each in learned] == [
        (None, ()),
        ("crack_like", ()),
        ("cleared", ()),
    ]


@pytest.mark.parametrize(
    ("code", "fields", "key"),
    [
        ("records.taken_as_edits", 'form_id = "Form"', "F1"),
        ("records.repeated_serial_number", "", ""),
    ],
)
def test_repeated_unit_is_warned_of_in_any_letter_case(tmp_path, code, fields, key):
    units = ["a,s1,fwd", "A,S1,FWD", "a,s2,fwd"]
    rows = "".join(f"{key},2022-01-10,{unit},pass\n" for unit in units)
    (tmp_path / "log.csv").write_text(f"Form,Date,Part,Serial,Zone,Result\n{rows}")
    (tmp_path / "study.toml").write_text(
        f'[study]\ntitle = "Test"\n[[sources]]\npath = "log.csv"\n[fields]\n{fields}\n'
        'inspected_at = "Date"\npart_number = "Part"\nserial_number = "Serial"\n'
        'feature_group = "Zone"\nresult = "Result"\n'
    )
    warning = read(tmp_path / "study.toml")[0][code]
    assert (warning.place, warning.values["count"]) == (Place("log.csv", 2), 2)


@pytest.mark.parametrize("reader", [read_review, partial(read_rulings, name="rulings.csv")])
def test_no_edit_is_offered_for_a_file_that_the_study_has_no_settings_for(tmp_path, reader):
    path = tmp_path / "rulings.csv"
    path.write_text("serial_number,decision,reason\n1,cleared,Honed\n2,cleared,Honed,twice\n")
    with pytest.raises(InputError) as raised:
        reader(path)
    assert [(e.code, e.fixes) for e in raised.value.findings] == [("tables.cell_without_name", ())]
