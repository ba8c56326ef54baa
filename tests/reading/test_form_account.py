"""The account of a paper form's cells, its blocks and its totals. Oracle: what a person reads.

A form is written as its rows, with bars between the cells. Many share one study, to save time.
"""

import random
from datetime import date, timedelta

import polars as pl
import pytest

from ndescope.flows.commands.check import preview
from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.files import Hints, name_keys, read_tables
from ndescope.ingest.files.layouts.forms.blocks import further_tables
from ndescope.ingest.files.layouts.forms.labels import ticked
from ndescope.ingest.records.intake import take_in
from ndescope.ingest.shaping.source_names import SourceNames
from ndescope.schemas import InputError
from ndescope.schemas.findings import Edit
from ndescope.schemas.study.read_options import ReadOptions
from ndescope.schemas.study.shaping_steps import shaping_steps
from ndescope.schemas.study.study_file import load_study
from support.saving import xlsx
from support.shapes import CODES, write_files

FIELDS = """serial_number = ["S/N"]
inspected_at = ["Date", "Honed on"]
feature_id = ["Hole"]
result = ["Result", "Ticked"]
features_inspected = ["Qty"]
"""
TICKS = """[sources.computed]
Ticked = "case when Bad is not null then 'reject' when Good is not null then 'pass' end"
"""
BLOCK = '[[sources.blocks]]\nunder = "Rework"\nstage = "post_hone"\n'

HEAD = "S/N:|7|Date:|2024-03-14\n"
OTHER_HEAD = "\nS/N:|8|Date:|2024-03-15\n"
TABLE = "Hole|Result\n1|Accept\n2|Reject\n3|Accept\n"
PASSES = TABLE.replace("Reject", "Accept")
GRID = "Hole|Good|Bad\n1|X|\n2||X\n3|X|\n"
REWORK = "\nRework\nHole|Honed on|Result\n2|2024-03-20|Accept\n"
FOUND, FOUND_TOO = "Hole|Result\nH3|Reject\n", "Hole|Result\nH14|Reject\n"


def rows_of(form):
    rows = [row.split("|") for row in form.split("\n")]
    return [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]


def study_of(folder, forms, source=TICKS, fields=FIELDS, tables=CODES):
    files = {f"{number:03}.csv": rows_of(form) for number, form in enumerate(forms)}
    # The formula's columns must be on some form.
    files |= {"ticks.csv": rows_of(HEAD + GRID)} if TICKS in source else {}
    return load_study(write_files(folder, files, f'layout = "form"\n{source}', fields, tables))


def read_all(folder, forms, *study):
    """For each form, its records, and the codes of its errors and concerns."""
    study_file, problems = study_of(folder, forms, *study), Problems()
    with preview_workspace(folder) as workspace:
        inputs = ingest_sources(study_file, workspace, problems)
        problems.stop_if_any()
        intake = take_in(study_file, inputs, workspace.store, {}, lambda _: None)
        batches = [workspace.store.get("cache", batch.digest) for batch in intake.batches]
    records = pl.concat(batches, how="diagonal")
    assert records["source_rows"].sum() == sum(stored.record_rows for stored in inputs)
    found = [e for e in (*intake.errors, *intake.warnings) if e.severity != "warning"]
    found += [e for batch in intake.batches for e in batch.warnings if e.severity == "concern"]
    found = [each for each in found if not each.code.startswith("drift.")]
    for number, form in enumerate(forms):
        name = f"data/{number:03}.csv"
        (stored,) = (each for each in inputs if each.name == name)
        claimed = sum(sum(member.cells.values()) for member in stored.members)
        assert claimed == sum(bool(cell) for row in rows_of(form) for cell in row), form
        codes = {each.code.split(".")[1] for each in found if each.place.file == name}
        yield form, records.filter(source=name), codes


def counts_of(records):
    """The features and rejections of the first inspection, and then of any after honing."""
    stages = records.group_by("stage").agg(pl.sum("features", "rejections")).sort("stage")
    return sum(stages.drop("stage").rows(), ())


def assert_counts(folder, expected, *study):
    read = read_all(folder, list(expected), *study)
    found = {form: (*counts_of(records), *codes) for form, records, codes in read}
    assert found == expected


def stop_of(folder, form, *study):
    """The error with which the reader stops."""
    names = SourceNames(study_of(folder, [form], *study), 0)
    with pytest.raises(InputError) as stop:
        path, known = folder / "data/000.csv", names.known
        for table in read_tables(path, ReadOptions(), expected=known, name="f", hints=names.hints):
            table.collect()
    return stop.value.findings[0]


def test_a_block_is_found_wherever_it_stands(tmp_path):
    beside = "Hole|Result||Hole|Honed on|Result\n1|Accept||2|2024-03-20|Accept\n2|Reject\n3|Accept"
    forms = [
        TABLE + REWORK,
        GRID + REWORK[1:] + "Inspected by:|Bob|Date:|2024-04-01",
        REWORK + "\n" + TABLE,
        "|||Rework\n" + beside,
        "Hole|Result||Rework\n1|Accept||Hole|Honed on|Result\n"
        "2|Reject||2|2024-03-20|Accept\n3|Accept",
        "Rework\nHole|Honed on|Result||Hole|Result\n2|2024-03-20|Accept||1|Accept\n"
        "||||2|Reject\n||||3|Accept",
        TABLE + "\n3. REWORK (if any)\nItem|Hole|Honed on|Result\n1|2|2024-03-20|Accept\n2\n3",
        TABLE + "\nRework\nDate:|2024-03-20\nHole|Result\n2|Accept",
        TABLE + "\nRework\nHole|Result\n2|Accept\nHoned on:|2024-03-20",
        "Qty:|3\nRework:|Yes\nHole|Result\n1|Accept" + REWORK + "\nHole|Result\n2|Reject\n3|Accept",
    ]
    for form, records, codes in read_all(tmp_path, [HEAD + f for f in forms], BLOCK + TICKS):
        assert (counts_of(records), codes) == ((3, 1, 1, 0), set()), form
        days = records.select("stage", pl.col("inspected_at").dt.day()).unique().sort("stage")
        assert days.rows() == [("initial", 14), ("post_hone", 20)], form
        assert records["form_id"].n_unique() == 1


def test_blocks_may_be_empty_several_or_of_a_form_that_lists_its_findings(tmp_path):
    side = '[[sources.blocks]]\nunder = "Side B"\n'
    expected = {
        HEAD + PASSES: (3, 0),
        HEAD + PASSES + "\nRework\nHole|Honed on|Result\nNone": (3, 0),
        HEAD + PASSES + "\nRework:\nHole|Honed on|Result\nN/A|N/A|N/A": (3, 0),
        HEAD + PASSES + "\nRework\n" + OTHER_HEAD + TABLE + REWORK: (6, 1, 1, 0),
        HEAD + TABLE + "Rework\n2|Reject": (3, 1, 1, 1),
        HEAD + TABLE + REWORK + "\nSide B\nHole|Result\n4|Reject\n5|Accept": (5, 2, 1, 0),
        HEAD + "Qty:|96\n" + FOUND + "\nSide B\n" + FOUND_TOO + REWORK: (96, 2, 1, 0),
        HEAD + TABLE + "\nRework\nHole|Honed on|Result\nNot honed, part cracked": (3, 1, "unread"),
        HEAD + TABLE + REWORK + "\nFinal result:|Reject": (3, 1, 1, 0, "totals_differ"),
    }
    assert_counts(tmp_path, expected, BLOCK + side + TICKS)


def test_a_reinspection_with_no_date_does_not_take_that_of_the_form(tmp_path):
    form = HEAD + TABLE + REWORK.replace("2024-03-20", "")
    ((_, records, _),) = read_all(tmp_path, [form], BLOCK)
    assert records.filter(stage="post_hone")["inspected_at"].to_list() == [None]


def test_limits_and_grids_work_with_a_block(tmp_path):
    limits = "[sources.limits]\nreject = 'Amp >= \"Limit\"'\n"
    readings = HEAD + "Limit:|50\nHole|Amp\n1|10\n2|70\n"
    again = "\nRework\nHole|Honed on|Amp\n2|2024-03-20|60"
    expected = {readings + again: (2, 1, 1, 1), readings + REWORK: (2, 1, 1, 0)}
    assert_counts(tmp_path / "limits", expected, BLOCK + limits)
    grid = 'grid_columns = ["?"]\nname_column = "Hole"\nvalue_column = "Result"\n'
    form = HEAD + "Row|1|2|3\nA|Accept|Reject|Accept\n" + REWORK
    ((_, records, _),) = read_all(tmp_path / "grid", [form], grid + BLOCK)
    assert records.select("feature_id", "result").rows()[1:] == [
        *(("2", "reject"), ("3", "pass"), ("2", "pass"))
    ]


def test_the_counts_in_a_block_add_up_and_its_results_may_be_those_after_honing(tmp_path):
    fields = FIELDS.replace('"Qty"', '"Qty", "Done"') + 'features_rejected = ["Rej", "Failed"]\n'
    counted = "Qty:|50|Rej:|3\n\nRework\nHoned on|Done|Failed\n2024-03-20|2|0\n2024-03-21|1|1"
    expected = {
        HEAD + counted: (50, 3, 3, 1),
        HEAD + TABLE + REWORK.replace("Result", "After"): (3, 1, 1, 0),
    }
    assert_counts(tmp_path, expected, BLOCK, fields + 'post_hone_result = ["After"]')


def test_a_block_is_described_and_one_that_no_form_has_is_warned_of(tmp_path):
    study_file = study_of(tmp_path, [HEAD + TABLE], BLOCK)
    assert 'under "Rework" on each form holds reinspections' in str(shaping_steps(study_file.study))
    with preview_workspace(tmp_path) as workspace:
        inputs = ingest_sources(study_file, workspace, Problems())
        (warning,) = take_in(study_file, inputs, workspace.store, {}, lambda _: None).warnings
    assert (warning.code, warning.values["value"]) == ("forms.absent_block", "Rework")


@pytest.mark.parametrize("word", ["Bad", "NG", "Rej", "Fail", "n.i.O."])
@pytest.mark.parametrize(
    ("form", "cell"),
    [
        (HEAD + TABLE + "\nPos|OK|{}\n7||x", "C8"),
        (HEAD + "Pos|OK|{}\nA|x|\nB||✓\n\n" + TABLE, "C4"),
        (HEAD + TABLE + "\nPos|OK|{}\n7|☒|☐\n\n8|☐|☒", "C10"),
        (HEAD + TABLE + "\nPos|1|2|3|4\n{}|X\nOK||X|X|X", "B8"),
        (HEAD + TABLE + "\nPos:|1|2|3\n{}:||X", "C8"),
        (HEAD + "Hole|Result||Pos|{}\n1|Accept||7|X\n2|Reject", None),
    ],
)
def test_a_mark_in_a_table_that_is_not_read_stops_the_run(tmp_path, word, form, cell):
    if cell is None:  # Beside the form's own table, it is one of its columns.
        ((_, _, codes),) = read_all(tmp_path, [form.format(word)], "")
        assert codes == {"unmapped_rejection"}
        return
    error = stop_of(tmp_path, form.format(word), "")
    assert (error.place.column.rstrip(":"), error.values["cells"]) == (word, (cell,))


@pytest.mark.parametrize(
    ("form", "code"),
    [
        (GRID + REWORK, "rejection_in_unread_table"),
        (TABLE + REWORK, "second_form_table"),
        ("Flange A\n" + TABLE + "\nFlange B\n" + TABLE, "shared_id"),
        ("Hole|Result||Hole|Result\n1|Reject||1|Reject", "shared_id"),
        ("Hole|Good|Bad\n1|X\n|2||X", "shifted_row"),
        (GRID + "Total||X", "rejection_outside_table"),
    ],
)
def test_what_would_lose_a_rejection_stops_the_run(tmp_path, form, code):
    source = "" if form.startswith(GRID + REWORK) else TICKS
    assert stop_of(tmp_path, HEAD + form, source).code.endswith(code)


def test_a_second_table_comes_with_the_edit_that_reads_it(tmp_path):
    block = {"under": "Rework", "stage": "post_hone"}
    assert stop_of(tmp_path, HEAD + TABLE + REWORK).fixes == (
        (Edit("add", (".", "blocks"), block),),
    )


def test_a_verdict_needs_a_rejected_row(tmp_path):
    verdicts = [
        *("Result:|Reject", "Overall result:|FAIL", "Disposition: Reject", "Part rejected:|Yes"),
        *("☐ Accept|☒ Reject", "[ ] Accept [X] Reject", "Result:|☐ Accept|☒ Reject"),
        *("Accept|☐|Reject|☒", "☐|Accept|☒|Reject", "Accept||Reject|X", "Accept|Reject\n|X"),
        *("Rejected holes:|H2", "Cracks found:|☒ Yes|☐ No", "NCR no.:|1234", "Rework:|Yes"),
    ]
    expected = {HEAD + PASSES + "\n" + v: (3, 0, "rejection_outside_table") for v in verdicts}
    expected |= {HEAD + rows + "\n" + v: (3, 1) for v in verdicts for rows in (TABLE, GRID)}
    expected[HEAD + TABLE + "\nRejected holes:|2, 3"] = (3, 1, "rejection_outside_table")
    assert_counts(tmp_path, expected)


def test_what_an_ordinary_form_has_around_its_table_raises_nothing(tmp_path):
    texts = [
        *("Result:|Accept", "☒ Accept|☐ Reject", "☐ Accept ☐ Reject", "Accept|X|Reject|"),
        *("Accept|☒|Reject|☐|Stamp|ET-1", "Accept|Reject\nX|", "Rework required:|☐ Yes ☒ No"),
        *("A = accept, R = reject", "Key: Accept / Reject", "✓ = accept   ✗ = reject"),
        *("Qty rejected:|0", "Rejected holes:|None", "Holes inspected:|3", "Qty inspected:|1"),
        *("Holes inspected|Holes rejected\n3|0", "Remarks:|No cracks found", "Reject level:|50%"),
        "Name|Signature|Date\nJ. Smith||2024-03-15\nA. Jones||2024-03-16",
        "Instrument|Model|Cal due\nNortec|600|2025-01-01\nProbe|RB-250|2025-02-01",
        "Rework\nHole|Honed on|Result",
        "Pos|OK|NG\n7|☐|☐\n8|☐|☐",
    ]
    forms = [HEAD + f for text in texts for f in (f"{PASSES}\n{text}", f"{text}\n\n{PASSES}")]
    blank = "S/N:|____|Date:|dd/mm/yyyy\nQty:|12\nHole|Dia|Result\n1|0.25\n2|0.25|☐ Accept ☐ Reject"
    expected = dict.fromkeys([*forms, f"{HEAD}{PASSES}\n{blank}"], (3, 0))
    assert_counts(tmp_path, expected, "")


def test_what_could_hold_a_rejection_is_unread_until_it_is_ignored(tmp_path):
    texts = [
        *("hole 7 cracked, honed", "H3 cracked", "Remarks:|hole 7 cracked, honed"),
        *("Remarks:|ok\nRemarks:|hole 7 cracked", "\nDimensions\nHole|Dia\n1|0.25\n2|0.26"),
    ]
    assert_counts(tmp_path / "a", {HEAD + TABLE + text: (3, 1, "unread") for text in texts})
    texts.append("\nCalibration\nHole|Result\nEDM|Reject")
    ignore = 'ignore = ["*cracked*", "Remarks", "Dimensions", "Calibration"]'
    assert_counts(tmp_path / "b", {HEAD + TABLE + text: (3, 1) for text in texts}, ignore)


def test_totals_are_held_against_what_was_read(tmp_path):
    page = "\nHole|Good|Bad\n4|X\n"
    right = ["Total|2|1", "|2|1", "Qty:|3", "Holes accepted|2", "Gain|40", "Qty rejected:|1"]
    wrong = [
        "Total|2|2",
        "Qty:|4",
        "Qty:|96",
        "No. of holes: 12",
        "Qty rejected:|2",
        "Qty rejected:|0",
    ]
    expected = {HEAD + GRID + text: (3, 1) for text in right}
    expected |= {HEAD + GRID + text: (3, 1, "totals_differ") for text in wrong}
    expected[HEAD + GRID + "Subtotal|2|1" + page + "Subtotal|1|0\nGrand total|3|1"] = (4, 1)
    expected[HEAD + TABLE + "Total|4"] = (3, 1, "totals_differ")
    assert_counts(tmp_path, expected)


def test_a_label_that_counts_or_lists_the_rejections_is_taken_once(tmp_path):
    expected = {
        HEAD + "Rej:|1\n" + TABLE: (3, 1),
        HEAD + "Rej:|3\n" + TABLE: (3, 3, "totals_differ"),
        HEAD + "Which:|2\n" + TABLE: (3, 1),
        HEAD + "Which:|2, 3\n" + TABLE: (3, 2),
    }
    fields = FIELDS + 'features_rejected = ["Rej"]\nrejected_features = ["Which"]'
    assert_counts(tmp_path, expected, "", fields)


def test_each_section_has_its_own_count_unless_it_is_the_same_features_again(tmp_path):
    def two(first, second):
        return f"{HEAD}{first}\n{FOUND}\n{second}\n{FOUND_TOO}"

    expected = {
        two("Qty:|10", OTHER_HEAD + "Qty:|20"): (30, 2),
        two("Qty:|10", "By:|Bob|Date:|2024-04-01\n\nQty:|10" + OTHER_HEAD): (20, 2),
        two("Section A\nQty:|10", "Section B\nQty:|10"): (20, 2),
        two("Zone:|A|Qty:|10", "Zone:|B|Qty:|10"): (20, 2),
        two("Qty:|10", "Qty:|20"): (30, 2),
        two("Side A", "Qty:|10\n\nSide B") + "Qty:|10": (20, 2),
        two("Qty:|96|Page 1 of 2", HEAD + "Qty:|96|Page 2 of 2"): (96, 2),
        two("Eddy current\nQty:|96", "Penetrant\nQty:|96"): (96, 2),
        two("Qty:|96", "Re-inspection\nQty:|2"): (96, 2, "totals_differ"),
        "Qty:|6\n" + HEAD + TABLE + "\nS/N:|8\n" + TABLE: (6, 2),
        HEAD + "Qty:|3\nProbe:|RB|S/N:|555\n" + TABLE: (3, 1),
        HEAD + "Qty:|10\n" + OTHER_HEAD + "Qty:|20\n" + FOUND: (30, 1),
    }
    assert_counts(tmp_path, expected)


def test_each_form_on_a_sheet_keeps_its_own_labels(tmp_path):
    forms = [
        HEAD
        + "Hole|Result\n1|Reject\nBy:|Bob|Date:|2024-04-01\n"
        + OTHER_HEAD
        + "Hole|Result\n1|Reject",
        "S/N|Date\n7|2024-03-14\nHole|Result\n1|Reject\n\nS/N|Date\n8|2024-03-15\nHole|Result\n1|Reject",
        "S/N:|7||S/N:|8\nDate:|2024-03-14||Date:|2024-03-15\nHole|Result||Hole|Result\n"
        "1|Reject||1|Reject",
    ]
    for form, records, _ in read_all(tmp_path, forms):
        parts = records.select("serial_number", pl.col("inspected_at").dt.day()).rows()
        assert parts == [("7", 14), ("8", 15)], form


def test_captions_may_tell_the_tables_apart(tmp_path):
    form = HEAD + "Flange A\n" + FOUND + "\nFlange B\n" + FOUND + "\nPage 2\n" + FOUND_TOO
    ((_, records, _),) = read_all(tmp_path, [form], "", FIELDS + 'feature_group = ["_caption"]')
    assert records["feature_group"].to_list() == ["Flange A", "Flange B", "Flange B"]


def test_a_table_goes_on_after_a_signature_and_may_have_boxes_or_two_rows_of_headings(tmp_path):
    groups = (
        "Hole|Visual||Eddy current|\n|By|Call|By|Call\n1|A|Reject|B|Accept\n2|A|Accept|B|Reject"
    )
    expected = {
        TABLE + "Inspector|J. Smith\n4|Reject": (4, 2),
        GRID + "\nSigned:|Bob\n\n4||X": (4, 2),
        "Hole|Good|Bad\n1|☒|☐\n2|[ ]|[x]\n3|☐|☐": (2, 1),
        "Hole|Result\n1|☒ Accept ☐ Reject\n2|[ ] Accept [X] Reject\n3|☐ Accept ☐ Reject": (2, 1),
        "Hole|Result|\n1|☒ Accept|☐ Reject\n2|☐ Accept|☒ Reject": (2, 1),
        "Hole|Result|\n|Good|Bad\n1|X|\n2||X": (2, 1),
        groups: (2, 1),
        "Hole|Result|Result\n1|Accept|\n2|Reject|Accept": (2, 1, 1, 0),
    }
    fields = FIELDS.replace('"Ticked"', '"Ticked", "Eddy current / Call"')
    study = ('ignore = ["Visual / Call"]\n' + TICKS, fields + 'post_hone_result = ["Result (2)"]')
    assert_counts(tmp_path, {HEAD + form: counts for form, counts in expected.items()}, *study)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        *[("☐", ""), ("☒", "☒"), ("[X] Reject", "Reject"), ("Accept ☐ Reject ☒", "Reject")],
        *[("Result: ☐ Pass ☒ Fail", "Result: Fail"), ("☒ Accept ☒ Reject", "Accept, Reject")],
    ],
)
def test_tick_boxes_are_read_as_the_words_that_are_ticked(text, read):
    assert ticked(text) == read


def test_with_no_study_the_further_tables_are_reported(tmp_path):
    def guess(_):
        keys = {"features": ["Hole"], "results": ["Result"], "indications": ["Bad"]}
        hints = Hints(is_form=True, **{name: name_keys(each) for name, each in keys.items()})
        return name_keys(["S/N", "Date", "Hole", "Result", "Bad", "Honed on"]), hints

    write_files(tmp_path, {"f.csv": rows_of(HEAD + GRID + REWORK)})
    hints = Hints(is_form=True, guess=guess)
    (form,) = read_tables(
        tmp_path / "data/f.csv", ReadOptions(), expected=(), name="f", hints=hints
    )
    assert further_tables(form) == [("Rework", ("Hole", "Honed on", "Result"), 8, 1, "post_hone")]
    assert form.collect().height == 3


SHOP_SOURCE = f"""layout = "form"
empty = ["N/A"]
ignore = ["Inspector", "Dia"]
{BLOCK}
[sources.computed]
Ticked = "case when Bad is not null then 'reject' when Good is not null then 'pass' end"
Boxed = "case when Reject is not null then 'reject' when Accept is not null then 'pass' end"
"""
SHOP_FIELDS = """part_number = ["Part No", "P/N"]
serial_number = ["S/N", "Serial"]
inspected_at = ["Date", "Date inspected", "Honed on"]
feature_id = ["Hole", "Hole no."]
result = ["Result", "Ticked", "Boxed"]
features_inspected = ["No. of holes"]
final_diameter = ["Final dia"]
"""
SHOP_HONE = '[hone]\ninvalid = "number(final_diameter) > 0.257"\nreason = "Beyond the drawing"\n'


def shop_form(revision, serial, day, hones, holes=12):
    """`hones` gives each rejected hole's result after honing, if it was honed, and its diameter."""

    def boxes(is_rejected):
        return "☐ Accept ☒ Reject" if is_rejected else "☒ Accept ☐ Reject"

    if revision == "A":
        head = f"Part No:|7741|S/N:|{serial}\nDate:|{day}\n\nHole|Dia|Result"
        passed, rejected, foot = "0.25|Accept", "0.25|Reject", ""
    elif revision == "B":
        head = f"Part No: 7741||S/N: {serial}\nDate:|{day}|No. of holes:|{holes}\n\nHole|Good|Bad"
        passed, rejected, foot = "X|", "|X", f"Total|{holes - len(hones)}|{len(hones)}"
    else:
        head = f"P/N|Serial|Date inspected\n7741|{serial}|{day}\n\nHole no.|Result|\n|Accept|Reject"
        passed, rejected = "☒|☐", "☐|☒"
        foot = f"\nQty rejected:|{len(hones)}\nOverall:|{boxes(hones)}"
    rows = [f"{hole}|{rejected if hole in hones else passed}" for hole in range(1, holes + 1)]
    rework = [
        f"{hole}|{day + timedelta(2)}|{size}|{boxes(end == 'Reject') if revision == 'C' else end}"
        for hole, (end, size) in hones.items()
        if end
    ]
    block = ["", "REWORK", "Hole|Honed on|Final dia|Result", *(rework or ["N/A"])]
    lines = ["EDDY CURRENT REPORT", head, *rows, foot, *block, "", f"Inspector:|ET-01|Date:|{day}"]
    return xlsx({"Report": rows_of("\n".join([*lines, f"Form QA-12 rev {revision}"]))})


def test_a_shop_with_three_revisions_of_its_form_reaches_its_true_counts(tmp_path):
    ends = [("Accept", 0.254)] * 3 + [("Reject", 0.256), ("Accept", 0.262), (None, None)]
    rng, files, hones = random.Random(22), {}, []
    for number in range(18):
        its = {
            hole: ends[(number // 3 + hole) % 6] for hole in rng.sample(range(1, 13), number % 4)
        }
        day, serial = date(2022, 1, 3) + timedelta(30 * number), f"S{number:03}"
        files[f"{serial}.xlsx"] = shop_form("ABC"[number % 3], serial, day, its)
        hones += its.values()
    assert set(hones) == set(ends)
    files["blank.xlsx"] = xlsx(
        {"Report": rows_of("S/N:||Date:|\nHole|Good|Bad\n1\n2\n" + REWORK[:28])}
    )
    counted, _ = preview(write_files(tmp_path, files, SHOP_SOURCE, SHOP_FIELDS, CODES + SHOP_HONE))
    counts, cleared = counted.tally.counts, hones.count(ends[0])
    assert (counts.inspections, counts.initial_rejections) == (18 * 12, len(hones))
    assert counts.crack_like == len(hones) - cleared
    assert [str(each) for each in counted.intake.warnings] == []
