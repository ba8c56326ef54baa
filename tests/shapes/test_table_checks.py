"""Errors and warnings about whole tables. Oracle: tables that are made to have one fault each."""

import sqlite3
from contextlib import closing
from datetime import date, timedelta

import polars as pl
import pytest

from ndescope.ingest.records.drift import could_be_column, could_be_field
from ndescope.ingest.shaping.table_checks import stray_thousands
from ndescope.ingest.text_batch import TextColumn
from ndescope.schemas.findings import Edit
from support.saving import xlsx
from support.shapes import CODES, GRID, PER_HOLE, UNIT, computed, table

HEADER = ["Part No", "S/N", "Date", "Hole", "Result"]
ROW = ["A", "7", "2024-03-14", "1", "Accept"]
FORM = 'layout = "form"'


def about_shaping(found):
    """Each finding of this topic as its name, line and count."""
    mine = (each for each in found if each.code.startswith("shaping."))
    return [(f.code.partition(".")[2], f.place.line, f.values.get("count")) for f in mine]


def dated(days):
    return [HEADER, *(["A", "7", day, n, "Accept"] for n, day in enumerate(days))]


@pytest.mark.parametrize(
    ("field", "name"), [("form_id", "Form"), ("inspected_at", "Date"), ("result", "Result")]
)
def test_a_table_that_lacks_a_needed_column_stops_the_run(findings, fixed, field, name):
    header = [each + "s" * (each == name) for each in ["Form", *HEADER]]
    error, *_ = findings({"et.csv": [header, ["F1", *ROW]]}, "", PER_HOLE + 'form_id = ["Form"]')
    assert f'has no column for {field} ("{name}"). Is it "{name}s"?' in str(error)
    assert fixed(error.fixes[0]).height == 1


def test_a_missing_column_is_named_for_its_version_its_sheet_and_its_inputs(findings):
    sheets = {"new": [[*HEADER[:4], "Calls", "Rev"], [*ROW, "B"]]}
    versions = '[versions.A]\ninspector = []\n[versions.B]\nresult = ["X"]\n'
    study = (computed('"Call"'), PER_HOLE + 'form_version = ["Rev"]', CODES + versions)
    sheets["old"] = [[*HEADER, "Rev", "Call"], [*ROW, "A", "Accept"]]
    (error,) = findings({"et.xlsx": xlsx(sheets)}, *study)
    assert '[new]: has no column for result in form version "B" ("Call")' in str(error)
    assert [edit.key for (edit,) in error.fixes] == [
        ("versions", "B", "result"),
        ("sources", 0, "sheet"),
    ]


def test_dates_in_both_orders_stop_the_run(findings):
    found = findings({"et.csv": dated(["25/03/2024", "03/25/2024"])})
    assert about_shaping(found) == [("two_date_orders", None, None)]


DAYS = [date(2022, 1, 2) + timedelta(9 * n) for n in range(12)]
HALF_CONVERTED = [f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%m/%d/%Y}" for d in DAYS]


def test_dates_that_a_spreadsheet_half_converted_stop_the_run(findings):
    found = findings({"et.csv": dated(HALF_CONVERTED)})
    assert about_shaping(found) == [("swapped_dates", 2, None)]
    assert found[0].values["unconverted"] == "01/20/2022"


@pytest.mark.parametrize(("layout", "line"), [("wide", None), ("form", 1), ("long", 2)])
def test_only_forms_and_answers_are_one_table_across_files(findings, layout, line):
    def content(day):
        answers = [[day, name, text] for name, text in (("Date", day), ("Result", "Accept"))]
        return {
            "wide": dated([day]),
            "form": [["Date:", day], [], HEADER[3:], ROW[3:]],
            "long": [["Form", "Name", "Value"], *answers],
        }[layout]

    columns = '\nname_column = "Name"\nvalue_column = "Value"' * (layout == "long")
    files = {f"{n:02}.csv": content(day) for n, day in enumerate(HALF_CONVERTED)}
    found = findings(files, f'layout = "{layout}"{columns}')
    assert about_shaping(found) == [("swapped_dates", line, None)] * bool(line)


def test_a_sound_table_gives_nothing_to_say(findings):
    header, *rows = dated(["03/04/2024", "03/25/2024"])
    files = {"et.csv": [[*header, "Was"], *([*row, "Reject"] for row in rows)]}
    assert about_shaping(findings(files)) == []


def test_a_table_that_lacks_a_reading_stops_the_run(findings):
    files = table(["Amp"], ["9"]) | {"new.csv": table(["Amplitude"], ["70"])["et.csv"]}
    fields = UNIT + 'feature_id = ["Hole"]'
    (error,) = findings(files, "[sources.limits]\nreject = 'Amp >= 50'", fields, "")
    assert 'for result or rejected_features or features_rejected ("Amp")' in str(error)
    assert error.fixes == ()


@pytest.mark.parametrize(
    ("day", "lacking"),
    [("Typed", ["data/new.csv"]), ("coalesce(Typed, Sent)", []), ("'2024-03-14'", [])],
)
def test_a_computed_column_is_missing_only_if_all_its_inputs_are(findings, day, lacking):
    files = table(["Result", "Typed", "Sent"], ["Accept", ROW[2], ""])
    files["new.csv"] = table(["Result", "Sent"], ["Accept", ROW[2]])["et.csv"]
    tables = CODES + '[versions.B]\ninspected_at = ["Day"]'
    fields = PER_HOLE.replace('["Date"]', '["X"]') + 'form_version = ["Rev"]'
    found = findings(files, computed(day), fields, tables)
    errors = [each for each in found if each.code == "shaping.missing_column"]
    assert [(error.place.file, len(error.fixes)) for error in errors] == [(f, 1) for f in lacking]


def test_a_form_that_lacks_its_date_is_not_mended_by_another_sheet(findings):
    form = [["S/N:", "7"], ["Part No:", "A"], [], HEADER[3:], ROW[3:]]
    error, _ = findings({"f.xlsx": xlsx({"a": form, "b": form})}, FORM)
    assert [edit.key for (edit,) in error.fixes] == [("fields", "inspected_at")]


def test_a_rejection_beside_a_grid_is_taken_in_by_its_fix(findings, fixed):
    header = [*HEADER[:3], "Hole 1", "H2", "Shift"]
    rows = [[*ROW[:3], "Accept", "Accept", "1"], ["A", "8", ROW[2], "Accept", "Reject", "1"]]
    codes = CODES.replace('["Reject"]', '["Reject", "1"]')
    (error,) = findings({"g.csv": [header, *rows]}, GRID, PER_HOLE, codes)
    assert (error.place.line, error.place.column) == (3, "H2")
    ignore_shift = Edit("add", ("sources", 0, "ignore"), "Shift")
    assert fixed([*error.fixes[0], ignore_shift])["rejections"].sum() == 1


@pytest.mark.parametrize(
    ("counts", "line"),
    [
        ("2,2.0 1,1", None),
        ("2,2 1,1 3,3 4,", None),
        ("2,2 1,1 3,3 ,4", None),
        ("2,2 1,1 4,", 2),
        ("2,2 1,1 3,3 4, ,4", 2),
        ("0,0.0 2, ,1 2,0", 5),
        ("0,0 0,2", 3),
        ("2, ,1", None),
        ("2,2 ,", None),
        ("2,2 ,4", 2),
    ],
)
def test_two_columns_for_one_count_must_be_copies(findings, counts, line):
    rows = ([ROW[2], "9", *pair.split(",")] for pair in counts.split())
    fields = 'inspected_at = ["Date"]\nfeatures_inspected = ["Qty"]\nfeatures_rejected = ["A", "B"]'
    found = findings({"et.csv": [["Date", "Qty", "A", "B"], *rows]}, "", fields, "")
    assert about_shaping(found) == [("two_counts", line, None)] * bool(line)


def test_counts_that_differ_are_added_up_by_their_fix(findings, fixed):
    rows = [
        [*HEADER[:3], "Left", "Right", "Bad", "Dent", "Nick"],
        [*ROW[:3], "4", "5", "0", "1", "2"],
    ]
    fields = UNIT + 'features_inspected = ["Left", "Right", "Old"]\nfeatures_rejected = ["Bad"]\n'
    found = findings({"et.csv": rows}, "", fields + 'features_reported = ["Dent", "Nick"]', "")
    inspected, _ = (each for each in found if each.code == "shaping.two_counts")
    assert inspected.fixes[0][1].value == ["Old", "Total"]
    found = findings({"et.csv": rows}, 'ignore = ["Dent", "Nick"]', fields, "")
    assert fixed(found[0].fixes[0])["features"].to_list() == [9]


@pytest.mark.parametrize(
    ("blanks", "source", "is_warned_of"),
    [((3, 4), "", True), ((3,), "", False), ((0, 3, 4), "", False), ((3, 4), GRID, True)],
)
def test_many_blank_dates_under_a_date_are_warned_of(findings, blanks, source, is_warned_of):
    rows = [["A", n, "" if n in blanks else ROW[2], "1", "Accept"] for n in range(10)]
    header = [*HEADER[:3], "Shift", "Hole 1"] if source else HEADER
    found = findings({"et.csv": [header, *rows]}, source)
    assert about_shaping(found) == [("many_undated", 5, 2)] * is_warned_of


def test_a_table_without_a_column_that_others_have_is_warned_of(findings):
    files = table(["Result", "A", "B", "Status"], ["Accept", "1", "2", "complete"])
    files["new.csv"] = table(["Result", "A"], ["Accept", "1"], ["Accept", "1"])["et.csv"]
    steps = computed("concat(A, B)") + "\nY = 'B'\nZ = 'concat(A, _sheet)'"
    found = findings(files, steps, PER_HOLE + 'status = ["Status"]')
    assert about_shaping(found) == [("absent_input", 2, 2), ("absent_status", 2, 2)]
    (warning,) = (f for f in found if f.code == "shaping.absent_status")
    assert [edit.value for edit in warning.fixes[0]] == ["'complete'", "State"]
    assert warning.fixes[0][1].key == ("fields", "status")


def test_a_rejected_feature_of_several_words_is_warned_of_until_a_separator_is_set(findings, fixed):
    rows = [
        [*HEADER[:3], "Qty", "Rejected"],
        [*ROW[:3], "9", "H1"],
        [*ROW[:3], "9", "H2, left lug"],
    ]
    fields = UNIT + 'features_inspected = ["Qty"]\nrejected_features = ["Rejected"]'
    (warning,) = findings({"et.csv": rows}, "", fields, "")
    assert about_shaping([warning]) == [("feature_of_words", 3, 1)]
    assert fixed(warning.fixes[1])["rejections"].to_list() == [1, 2]


def test_only_a_pass_after_honing_is_warned_of_for_being_oversize(findings):
    rows = [["Accept", "", "oversize"], ["Reject", "Reject", "o/s"], ["Reject", "Accept", "bushed"]]
    files = table(["Result", "After", "Note"], *rows, ["Reject", "Accept", "fine"])
    found = findings(files, "", PER_HOLE + 'post_hone_result = ["After"]')
    assert about_shaping(found) == [("oversize_hones", 4, 1)]
    (fix,) = next(each.fixes for each in found if each.code == "shaping.oversize_hones")
    assert [edit.key for edit in fix] == [("hone", "invalid"), ("hone", "reason")]


@pytest.mark.parametrize(
    ("name", "examples", "field", "known_values", "could_be"),
    [
        ("Old", ["Accept"], "post_hone_result", [], False),
        ("Cracks", ["see the note below"], "features_rejected", [], True),
        ("Olde", ["2024-03-14", "2"], "features_rejected", [], True),
        ("Olde", ["2024-03-14"], "features_rejected", [], False),
        ("Reject date", ["2024-03-14"], "result", [], False),
        ("Cracks", ["see the note below"], "flaw_size", [], False),
        ("Olxyd", ["see the note below"], "flaw_size", [], True),
        ("Qty", ["see the note below"], "features_rejected", [], False),
        ("Zzz", ["Closed"], "status", ["closed"], True),
        ("Zzz", ["Open"], "status", ["closed"], False),
        ("Zzz", ["Open"], "stage", ["initial"], False),
        ("Zzz", ["b 7"], "inspector", ["ET-01"], True),
        ("Zzz", ["7"], "inspector", ["ET-01"], False),
        ("Zzz", ["7"], "machine", ["ET-01"], False),
        ("Zzz", ["7"], "machine", [], True),
        ("Zzz", ["probe was changed"], "machine", [], True),
        ("Zzz", ["2024-03-14"], "machine", [], False),
        ("Zzz", ["probe was changed"], "result", [], False),
        ("Zzz", ["NG"], "result", ["Accept"], True),
        ("Zzz", ["1"], "result", ["Accept"], True),
        ("Zzz", ["x", "0.5"], "flaw_size", ["a"], True),
        ("Zzz", ["big"], "flaw_size", [], False),
        ("Zzz", ["1,200"], "features_inspected", [], True),
        ("Zzz", ["0.5"], "features_inspected", [], False),
        ("Zzz", ["May 1 2024"], "inspected_at", [], True),
        ("Zzz", ["1-May-24"], "inspected_at", [], True),
        ("Zzz", ["45365"], "inspected_at", [], True),
        ("Zzz", ["day 123"], "inspected_at", [], True),
        ("Zzz", ["day 12"], "inspected_at", [], False),
        ("Zzz", ["4536"], "inspected_at", [], False),
        ("Zzz", ["night shift"], "inspected_at", [], False),
        ("Zzz", ["3"], "rejected_features", [], True),
        ("Zzz", ["left lug, aft"], "rejected_features", [], True),
        ("Zzz", ["holes 3 and 4"], "rejected_features", [], True),
        ("Zzz", ["ok, probe was changed"], "rejected_features", [], False),
        ("Zzz", ["2024-03-14"], "rejected_features", [], False),
    ],
)
def test_whether_an_unknown_name_could_be_a_field(name, examples, field, known_values, could_be):
    assert could_be_field(name, examples, (), field, ["old"], known_values) is could_be


def test_a_name_that_stands_beside_the_field_is_another_unless_it_suggests_flaws():
    beside, names = ["serial"], ["serial", "s/n"]
    assert not could_be_field("Serials", ["7"], beside, "serial_number", names, [])
    assert could_be_field("S/No", ["7"], (), "serial_number", names, ["x"])
    assert could_be_field("abcxy", ["big"], (), "flaw_size", ["abcde"], [])
    assert could_be_field("Flaws", ["7"], beside, "features_rejected", names, [])


def test_an_unknown_name_could_be_a_column_that_it_resembles_in_name_or_values():
    assert could_be_column("Void", ["2"], "Pore", ["0.1"])
    assert could_be_column("Ported", ["none"], "Pore", ["1"])
    assert could_be_column("abcxy", ["none"], "abcde", ["1"])
    assert not could_be_column("Void", ["none"], "Pore", ["1"])


def test_forms_without_a_date_are_not_to_be_filled_down(findings):
    days = [ROW[2]] * 6 + [""] * 2
    files = {f"{n}.csv": [["Date:", day], [], HEADER[3:], ROW[3:]] for n, day in enumerate(days)}
    assert about_shaping(findings(files, FORM)) == []


def test_undated_rows_of_a_database_are_not_to_be_filled_down(findings, tmp_path, monkeypatch):
    # A database's rows are sorted, here by serial number, so the dated one stays first.
    rows = [["A", n, day, "1", "Accept"] for n, day in enumerate(["03/25/2024", None, None])]
    with closing(sqlite3.connect(tmp_path / "mes.db")) as database, database:
        database.execute(f"create table et ({', '.join(f'[{name}] text' for name in HEADER)})")
        database.executemany("insert into et values (?, ?, ?, ?, ?)", rows)
    monkeypatch.setenv("NDE_DB_URL", f"sqlite:///{tmp_path / 'mes.db'}")
    files = {"et.csv": dated([ROW[2], "", ""])}
    found = findings(files, '[[sources]]\nurl_env = "NDE_DB_URL"\ntable = "et"')
    # Both sources have the same rows, and only the file's two are warned of.
    assert about_shaping(found) == [("many_undated", 3, 2)]
    assert {each.severity for each in found} == {"warning"}


def test_a_count_that_a_form_gives_twice_under_one_name_is_one_count(mapped):
    answers = [("F1", "Bad", "2"), ("F1", "Bad", "2.0"), ("F2", "Bad", "1")]
    answers += [(f, *each) for f in ("F1", "F2") for each in (("Date", ROW[2]), ("Qty", "9"))]
    source = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"'
    fields = 'form_id = ["Form"]\ninspected_at = ["Date"]\n'
    fields += 'features_inspected = ["Qty"]\nfeatures_rejected = ["Bad"]'
    records, _ = mapped({"et.csv": [["Form", "Name", "Value"], *answers]}, source, fields, "")
    assert records.select("features", "rejections").rows() == [(9, 2), (9, 1)]


@pytest.mark.parametrize(
    ("sizes", "lines"), [("4,5 6,25 4.750", [4]), ("4,5 4.750", []), ("4,5 1.200 4.750", [])]
)
def test_thousands_are_stray_only_among_more_fractions(sizes, lines):
    text = pl.Series(sizes.split())
    places = pl.DataFrame({"source": "et.csv", "line": range(2, 2 + len(text))})
    assert [each.place.line for each in stray_thousands(TextColumn("V", text, places))] == lines
