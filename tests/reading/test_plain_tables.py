"""Oracle: each page is built around records whose lines and numbers are known."""

from functools import cache

import pytest

from ndescope.ingest.files import LINE, input_file, read_tables
from ndescope.ingest.files.layouts import stated_counts
from ndescope.ingest.shaping.source_names import SourceNames
from ndescope.schemas.findings import InputError
from ndescope.schemas.rejection_words import speaks_of_rejection
from ndescope.schemas.study.study_file import load_study
from support.saving import xlsx

UNIT = 'inspected_at = "Date"\nserial_number = "Serial"\n'
COUNTS = f'{UNIT}features_inspected = "Qty Insp"\nfeatures_rejected = "Qty Rej"'
LISTS = f'{UNIT}features_inspected = "Qty Insp"\nrejected_features = "Rejected"'
HOLES = (
    f'{UNIT}feature_id = "Hole"\nresult = "Result"\n'
    '[values.result]\npass = ["OK", "A"]\nreject = ["REJ", "R"]'
)
HEAD = "Date,Serial,Qty Insp,Qty Rej\n"
A, B = "2022-03-14,S1,100,0\n2022-03-14,S2,110,1\n", "2022-03-15,S3,120,2\n2022-03-15,S4,130,0\n"
C, ONE = "2022-03-16,S5,140,1\n2022-03-16,S6,150,2\n", "2022-03-17,S7,90,1\n"
LOTS = HEAD + A + B
LISTED = "Date,Serial,Qty Insp,Rejected\n2022-03-14,S1,100,H3-H5\n2022-03-15,S2,100,\n"
BY_HOLE = "Date,Serial,Hole,Result\n" + "".join(
    f"2022-03-14,S1,H{hole},{result}\n" for hole, result in enumerate(["OK", "REJ", "OK"], start=1)
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads CSV text, or a workbook's bytes, for a study. Gives the table and its rows."""
    folder = tmp_path_factory.mktemp("plain")

    @cache
    def names_of(fields, source):
        study = f'[study]\ntitle = "T"\n[[sources]]\npath = "et"\n{source}\n[fields]\n{fields}\n'
        (folder / "study.toml").write_text(study, "utf-8")
        return SourceNames(load_study(folder / "study.toml"), 0)

    def run(content, fields=COUNTS, source=""):
        names, path = names_of(fields, source), folder / "et"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = names.source
        [table] = read_tables(path, options, expected=names.known, name="et", hints=names.hints)
        return table, table.collect()

    return run


def as_workbook(text, *merged, comments=()):
    rows = [line.split(",") for line in text.splitlines()]

    def finish(sheet):
        for top, left, bottom, right in merged:
            sheet.merge_range(top, left, bottom, right, rows[top][left])
        for cell, comment in comments:
            sheet.write_comment(cell, comment)

    return xlsx({"Data": rows}, finish)


def outcome(read, text, *study):
    """The number of records and the findings' codes, which a CSV and a workbook must share."""
    width = max(line.count(",") for line in text.splitlines())
    padded = "".join(f"{line}{',' * (width - line.count(','))}\n" for line in text.splitlines())
    found = []
    for content in (padded, as_workbook(text)):
        try:
            table, rows = read(content, *study)
            found.append(
                (rows.height, *(note.code.removeprefix("tables.") for note in table.notes))
            )
            assert all(map(str, table.notes))
        except InputError as error:
            found.append(error.findings[0].code.removeprefix("tables."))
    assert found[0] == found[1]
    return found[0]


def groups(label, day="2022-03-1{}"):
    sums = zip((A, B, C), ("210,1", "250,2", "290,3"), "456", strict=True)
    return "".join(f"{rows}{day.format(n)},{label.format(n)},{its}\n" for rows, its, n in sums)


DIFFER, ASKS = "totals_differ", "total_or_record"
TOTALS = {
    "labelled": (LOTS + "Total,,460,3", (4,)),
    "starred": (LOTS + ",*,460,3", (4,)),
    "bare": (LOTS + ",,460,3", (4,)),
    "in Finnish": (LOTS + "Yhteensä,,460,3", (4,)),
    "after a blank": (LOTS + "\n,Razem,460,3", (4,)),
    "on top": (HEAD + "All lots,,460,3\n" + A + B, (4,)),
    "above the header": ("Total,,460,3\n" + LOTS, (4,)),
    "bare above the header": (",,460,3\n" + LOTS, (4,)),
    "of one column": (LOTS + "Total,,,3", (4,)),
    "with an average": (LOTS + "Total,,460,3\nAverage,,115,0.75", (4,)),
    "thousands": (HEAD + "2022-03-14,S1,900,0\n2022-03-14,S2,800,1\nTotal,,1.700,1", (2,)),
    "dated": (HEAD + groups("Totals for 2022-03-1{}"), (6,)),
    "dated in Finnish": (HEAD + groups("Päivä yht."), (6,)),
    "dated and blank": (HEAD + groups(""), (6,)),
    "nested": (HEAD + groups("*", "") + ONE + ",*,90,1\n,**,840,7\n,***,840,7", (7,)),
    "nested in words": (HEAD + groups("Dzień") + ONE + "2022-03-17,Dzień,90,1\n,Razem,840,7", (7,)),
    "over each group": (HEAD + "Week A,,210,1\n" + A + "Week B,,250,2\n" + B, (4,)),
    "carried forward": (HEAD + A + "Carried,,210,1\nBrought,,210,1\n" + B + "Sum,,460,3", (4,)),
    "none for a lone row": (HEAD + ONE + A + "Subtotal,,210,1\nTotal,,300,2", (3,)),
    "of a lone row": (HEAD + ONE + "Total,,90,1", (1,)),
    "above what was read": (LOTS + "Total,,560,3", (4, DIFFER)),
    "below what was read": (LOTS + "Total,,360,3", (4, DIFFER)),
    "more rejections": (LOTS + "Total,,460,4", (4, DIFFER)),
    "starred and wrong": (LOTS + ",*,560,3", (4, DIFFER)),
    "on top and wrong": ("Total,,560,3\n" + LOTS, (4, DIFFER)),
    "a dated one is wrong": (HEAD + groups("Totals for {}").replace("250", "350"), (6, DIFFER)),
    "bare and wrong": (LOTS + ",,560,3", ASKS),
    "bare with more rejections": (LOTS + ",,460,4", ASKS),
    "one of a series is wrong": (HEAD + groups("Dzień").replace("250", "350"), ASKS),
    "a lot with no serial": (LOTS + "2022-03-15,,460,3", ASKS),
    "with ids like the others": (HEAD + groups("S9"), ASKS),
    "every group of one row": (
        HEAD + "".join(f"2022-03-14,S{n},{n}0,1\n2022-03-14,Erä,{n}0,1\n" for n in (5, 6, 7)),
        ASKS,
    ),
    "a record that equals a sum": (HEAD + A + "2022-03-15,S3,210,1\n" + C, (5,)),
    "a last record that equals a sum": (HEAD + A + "2022-03-15,S3,210,1", (3,)),
    "equal lots, some with no serial": (
        HEAD + "2022-03-14,S1,50,0\n2022-03-14,,50,0\n" + A * 2,
        (6,),
    ),
    "a lot with no serial in a group": (
        HEAD + A + "2022-03-14,,75,1\n,Razem,285,2\n" + B + ",Razem,250,2\n" + C + ",Razem,290,3",
        (7,),
    ),
    "after each date": (HEAD + groups("", "2022-03-1{} Ergebnis"), (6,)),
    "statistics": (LOTS + "Total,,460,3\nMax,,130,2\nReject rate,,,0.65%", (4,)),
    "beside the table": (
        HEAD + A.replace("0\n", "0,,Inspected,210\n").replace("1\n", "1,,Rejected,1\n"),
        (2,),
    ),
    "a serial with the word in it": (LOTS + "2022-03-16,TOTAL-7,30,1", (5,)),
    "an undated lot that equals a sum": (HEAD + ONE + "\n" + A + ",S3,210,1\n" + C, (6,)),
    "a repeated count among rows with none": (
        HEAD + "2022-03-14,S1,,\n" * 4 + "2022-03-14,S2,10,1\n2022-03-15,spare,10,1",
        (6,),
    ),
    "an undated lot": (LOTS + ",S5,105,1", (5,)),
    "rows": (LOTS + "\n4 rows", (4,)),
    "rows that differ": (LOTS + "(5 rows affected)", (4, DIFFER)),
    "counts in labels": ("Holes inspected:,460\n\n" + LOTS + "Rejected: 3\nAccepted,457", (4,)),
    "a label that differs": ("Total rejected:,4\n\n" + LOTS, (4, DIFFER)),
}


@pytest.mark.parametrize(("text", "expected"), TOTALS.values(), ids=TOTALS)
def test_totals(read, text, expected):
    assert outcome(read, text) == expected


@pytest.mark.parametrize(
    ("text", "fields", "expected"),
    [
        (LISTED + "Total,,200,3", LISTS, (2,)),
        (LISTED + "Total,,200,4", LISTS, (2, DIFFER)),
        (LISTED + ",,200,H7", LISTS, (3,)),
        (BY_HOLE + "Total,,3,1", HOLES, (3,)),
        (BY_HOLE + "Total,,,3", HOLES, (3,)),
        (BY_HOLE + "Total,,4,1", HOLES, (3, DIFFER)),
        (BY_HOLE + "\nInspected,3\nRejected,2", HOLES, (3, DIFFER)),
    ],
)
def test_totals_of_lists_and_results(read, text, fields, expected):
    assert outcome(read, text, fields) == expected


def test_either_answer_settles_a_doubtful_total(read):
    text = LOTS + "2022-03-15,,460,3\n"
    with pytest.raises(InputError) as question:
        read(text)
    answers = {edit.key[-1]: edit.value for (edit,) in question.value.findings[0].fixes}
    heights = {
        key: read(text, COUNTS, f'{key} = ["{row}"]')[1].height for key, row in answers.items()
    }
    assert heights == {"totals": 4, "not_totals": 5}
    assert read(HEAD + groups("S9"), COUNTS, 'totals = ["S9"]')[1].height == 6


@pytest.mark.parametrize("is_on_top", [False, True])
def test_totals_across_the_blocks_of_a_long_file(read, monkeypatch, is_on_top):
    monkeypatch.setattr(input_file, "_FIRST_BLOCK", 2_000)
    monkeypatch.setattr(input_file, "_BLOCK", 2_000)
    monkeypatch.setattr(stated_counts, "_MAX_ROWS_KEPT", 200)
    group = [A + B, ",Razem,460,3\n"][:: -1 if is_on_top else 1]
    table, rows = read(HEAD + "".join(group) * 200 + "Total,,92000,600\n800 rows\n")
    assert (rows.height, table.notes) == (800, [])


STOPS = "rejection_not_read"
AROUND = {
    "titles": ("Crack inspection log\nRejection report 2022\nPart:,7741\n\n" + BY_HOLE, (3,)),
    "signatures": (BY_HOLE + "\nInspector:,J. Doe,Date:,2022-03-15\nApproved by,K. Roe", (3,)),
    "a legend": (BY_HOLE + "\nA = accept; R = reject", (3,)),
    "a legend as a table": (BY_HOLE + "\nCode,Meaning\nA,Accept\nR,Reject", (3,)),
    "a legend beside": (
        BY_HOLE.replace("OK\n", "OK,,A,Accept\n", 1).replace("REJ", "REJ,,R,Reject"),
        (3,),
    ),
    "an instruction": ("Reject if the signal is over 50%\n" + BY_HOLE, (3,)),
    "a denial": (BY_HOLE + "No cracks were found.\nNote: probe changed at noon", (3,)),
    "a note below": (BY_HOLE + "Hole 7 was found cracked", (3, "unread.note")),
    "a note above": ("S9 rejected at hole 7\n" + BY_HOLE, (3, "unread.note")),
    "a note in a footer": (BY_HOLE + "Printed before S9 was rejected", (3, "unread.note")),
    "a code above": ("S9,H7,REJ\n\n" + BY_HOLE, STOPS),
    "a code among the ids": (BY_HOLE + "\n,REJ", STOPS),
    "a table beside": (",,,,,Nr,Good,Bad\n" + BY_HOLE.replace("Result", "Result,,7,,X"), STOPS),
    "ids above": ("Rejected holes:,H7 H8\n\n" + BY_HOLE, STOPS),
    "a table below": (BY_HOLE + "\nPosition,Finding\n7,REJ\n8,OK", STOPS),
    "marks below": (BY_HOLE + "\nNr,Good,Bad\n7,X\n8,,X", STOPS),
    "readings below": (BY_HOLE + "\nPosition,Signal\n7,62\n8,12", (3, "unread.block")),
    "a template below": (BY_HOLE + "\nRework\nPosition,Finding\n1\n2\n3", (3,)),
    "a record after a note": (BY_HOLE + "\nNight shift\n2022-03-14,S1,H4,OK", (4,)),
    "units": (BY_HOLE.replace("Result\n", "Result\nTag,Nr,Nr,A/R\n"), (3,)),
    "a first record in words": (
        BY_HOLE.replace("Result\n", "Result\nunknown,spare,aft,bent\n"),
        (4,),
    ),
    "marks under no heading": (BY_HOLE.replace("H3,OK", "H3,OK,,X"), (3, "unread.column")),
    "an index": ("".join(f"{n or ''},{row}\n" for n, row in enumerate(BY_HOLE.split())), (3,)),
}


@pytest.mark.parametrize(("text", "expected"), AROUND.values(), ids=AROUND)
def test_what_stands_around_a_table(read, text, expected):
    assert outcome(read, text, HOLES) == expected


@pytest.mark.parametrize("name", [n for n, (_, e) in AROUND.items() if "unread" in str(e)])
def test_the_fix_of_each_concern_settles_it(read, name):
    text = AROUND[name][0]
    [concern] = read(as_workbook(text), HOLES)[0].notes
    ignore = f"ignore = {[edit.value for edit in concern.fixes[0]]}"
    assert outcome(read, text, HOLES, ignore) == (3,)


def test_a_second_table_is_ignored_by_its_title_and_not_by_a_code(read):
    text = BY_HOLE + "\nLast year\nSerial,Result\nS0,REJ"
    assert outcome(read, text, HOLES) == "second_header"
    assert outcome(read, text, HOLES, 'ignore = ["Last year"]') == (3,)
    assert outcome(read, AROUND["a code above"][0], HOLES, 'ignore = ["REJ"]') == STOPS


def test_ids_that_spill_out_of_a_list_stop_the_run(read):
    text = LISTED.replace("H3-H5", "H3,H7")
    assert outcome(read, text, LISTS) == "spilled_cell"
    assert outcome(read, text, LISTS, 'ignore = ["column 5"]') == (2,)
    assert read(as_workbook(text, (0, 3, 0, 4)), LISTS)[1]["Rejected"][0] == "H3; H7"


def test_a_comment_is_a_concern_unless_its_row_is_a_rejection(read):
    comments = [("D2", "Looks cracked"), ("D3", "Crack at 3 o'clock"), ("D4", "Rescanned")]
    content = as_workbook(BY_HOLE, comments=comments)
    [concern] = read(content, HOLES)[0].notes
    assert (concern.code, concern.values["cell"]) == ("tables.unread.comment", "D2")
    assert not read(content, HOLES, 'ignore = ["Looks cr*"]')[0].notes


def test_a_report_of_a_rejection_is_told_from_a_title_a_legend_or_an_instruction():
    reports = (
        "Hole 7 failed inspection|Rejected by QA|Crack length 2 mm|Side A - cracked"
        "|Not honed, cracked|When rescanned, hole 7 cracked|No cracks except at hole 7"
        "|H7 cracked, must be honed"
        "|Riss an Bohrung 3|See NCR 17|Not accepted|No. 7 rejected|Rejection report #12"
    )
    others = (
        "Crack inspection log|Rejected parts log|No cracks, flaws or defects|A = accept, R = reject"
        "|A - accept, R - reject|Reject if over 50%|Rejected holes must be tagged|Reject level 50%"
        "|Inspected for cracks|Accept / Reject|Crack-free|Telephone|0 rejects|NG-44"
    )
    assert [text for text in reports.split("|") if not speaks_of_rejection(text)] == []
    assert [text for text in others.split("|") if speaks_of_rejection(text)] == []


def counts(inspected, rejected):
    return f'{UNIT}features_inspected = "{inspected}"\nfeatures_rejected = "{rejected}"'


ROWS = "2022-03-14,S1,999,9,100,1\n2022-03-15,S2,999,9,110,0\n"
UPPER, LOWER = "Date,Serial,Visual,,Eddy current,\n", ",,Qty Insp,Qty Rej,Qty Insp,Qty Rej\n"
JOINED = counts("Eddy current / Qty Insp", "Eddy current / Qty Rej")
HEADERS = {
    "ids above": (UPPER + LOWER, JOINED),
    "ids below": (",,Visual,,Eddy current,\nDate,Serial" + LOWER[1:], JOINED),
    "under a title": ("ET log\n" + UPPER + LOWER, JOINED),
    "three rows": (
        "Date,Serial,Final,,,\n,,Visual,,Eddy current,\n" + LOWER,
        JOINED.replace("Eddy current / Qty R", "Final / Eddy current / Qty R"),
    ),
    "lower names only": (UPPER + ",,Seen,Marked,Qty Insp,Qty Rej\n", COUNTS),
    "numbered": (UPPER + LOWER, counts("Qty Insp (2)", "Qty Rej (2)")),
    "numbered in one row": ("Date,Serial" + LOWER[1:], counts("Qty Insp (2)", "Qty Rej (2)")),
    "wrapped": ("Date,Serial,Visual,Visual,Qty,Qty\n,,Insp,Rej,Insp,Rej\n", COUNTS),
    "on every page": (UPPER + LOWER + UPPER + LOWER, JOINED),
}


@pytest.mark.parametrize(("header", "fields"), HEADERS.values(), ids=HEADERS)
def test_a_column_is_found_by_any_of_its_names(read, header, fields):
    names = [line.split('"')[1] for line in fields.splitlines()]
    for content in (header + ROWS, as_workbook(header + ROWS)):
        table, rows = read(content, fields)
        assert rows.select(names[1:]).rows() == [("S1", "100", "1"), ("S2", "110", "0")]
        assert not table.notes


def test_merged_headings_reach_only_as_far_as_they_are_merged(read):
    text = UPPER + LOWER.replace("\n", ",Qty Rej\n") + ROWS
    merged = [(0, 0, 1, 0), (0, 1, 1, 1), (0, 2, 0, 3), (0, 4, 0, 5)]
    table, _ = read(as_workbook(text, *merged), JOINED)
    assert table.columns[:4] == ("Date", "Serial", "Visual / Qty Insp", "Visual / Qty Rej")
    assert (table.columns[-1], table.notes) == ("Qty Rej", [])


def test_headings_that_repeat(read):
    lists = "Date,Serial,Qty Insp,Rejected,Rejected,Rejected\n2022-03-14,S1,9,H1,-,H2\n"
    assert read(lists, LISTS)[1]["Rejected"].to_list() == ["H1; H2"]
    assert read(lists, LISTS, 'ignore = ["Rejected (3)"]')[1]["Rejected"].to_list() == ["H1"]
    two_counts = HEAD.replace("\n", ",Qty Rej\n") + "2022-03-14,S1,9,1,1\n2022-03-14,S2,9,,1"
    assert outcome(read, two_counts) == "columns_disagree"


def test_cells_merged_down_are_one_record_unless_a_mapped_cell_is_its_own(read):
    text = HEAD.replace("\n", ",Remarks\n") + "2022-03-14,S1,100,1,A remark\n,,,,runs on\n,,,,\n"
    tall = [(1, column, 3, column) for column in range(4)]
    table, rows = read(as_workbook(text + ONE, *tall))
    assert rows.select(LINE, "Remarks").rows() == [(2, "A remark\nruns on"), (5, None)]
    assert not table.notes
    _, rows = read(as_workbook(text.replace(",runs on", "2,"), *tall[:3]))
    assert rows["Qty Rej"].to_list() == ["1", "2"]
