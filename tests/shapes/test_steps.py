"""Oracle: small tables whose shaped rows can be read off them."""

from datetime import datetime

import pytest

from ndescope.ingest.shaping.jobs import plan_mapping
from ndescope.ingest.shaping.lookups import LookupTable
from ndescope.ingest.shaping.source_names import SourceNames
from ndescope.schemas.manifest import StoredInput, StoredTable
from ndescope.schemas.study.study_file import load_study
from support.saving import delimited, xlsx, zipped
from support.shapes import (
    CODES,
    GRID,
    PER_HOLE,
    UNIT,
    computed,
    table,
    with_semicolons,
    write_files,
)
from support.studies import exclusion

HEADER = ["Part No", "S/N", "Date", "Hole"]
LOOKUP = '[[sources.lookups]]\npath = "data/orders.csv"\non = ["Order"]\n'


def orders(*rows, header=("Order", "Part No", "S/N")):
    results = [["Order", "Date", "Hole", "Result"], ["W1", "2024-03-14", "1", "Reject"]]
    return {"results.csv": results, "orders.csv": [header, *rows]}


def test_a_renamed_input_of_a_computed_count_stops_the_run(refusal):
    header, start = ["Part No", "S/N", "Date", "Qty", "Crack"], ["A", "7", "2024-03-14", "9", "0"]
    files = {
        "a.csv": [[*header, "Pore"], [*start, "1"]],
        "b.csv": [[*header, "Void"], [*start, "2"]],
    }
    total = computed("coalesce(number(Crack), 0) + coalesce(number(Pore), 0)")
    fields = UNIT + 'features_inspected = ["Qty"]\nfeatures_rejected = ["X"]'
    assert 'b.csv, line 2, column "Void"' in refusal(files, total, fields)


def test_a_lookup_may_repeat_a_row_and_differ_in_what_is_ignored(mapped):
    rows = [["W1", "A", "7", "1999-01-01", "mon"], ["w1", "A", "7", "1999-01-01", "tue"]]
    files = orders(*rows, header=["Order", "Part No", "S/N", "Date", "Exported"])
    records, _ = mapped(files, 'ignore = ["Exported"]\n' + LOOKUP)
    assert records.select("serial_number", "inspected_at").rows() == [("7", datetime(2024, 3, 14))]


def test_a_lookup_never_drops_or_repeats_a_row(mapped, refusal):
    said = refusal(orders(["W1", "A", "7"], ["W1", "A", "8"]), LOOKUP)
    assert 'orders.csv, line 3: Order "W1" is also in data/orders.csv, line 2' in said
    assert 'results.csv, line 2: Order "W1" has no match' in refusal(
        orders(["W2", "A", "7"]), LOOKUP
    )
    records, _ = mapped(orders(), LOOKUP + "optional = true")
    assert records.select("serial_number", "rejections").rows() == [(None, 1)]


def test_a_lookup_has_its_own_order_of_day_and_month(mapped):
    files = {"results.csv": [["Order", "Hole", "Result"], ["W1", "1", "Accept"]]}
    files["orders.csv"] = [["Order", "Part No", "S/N", "Date"], ["W1", "A", "7", "03/04/2024"]]
    records, _ = mapped(files, 'date_order = "mdy"\n' + LOOKUP + 'date_order = "dmy"')
    assert records["inspected_at"].to_list() == [datetime(2024, 4, 3)]


def test_fill_down_crosses_the_parts_of_a_table_and_never_two_tables(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.files.formats.delimited.BATCH_ROWS", 2)
    monkeypatch.setattr("ndescope.ingest.files.load._CELLS_IN_A_PART", 1)
    monkeypatch.setattr("ndescope.ingest.files.load._MAX_CELLS_OF_A_SMALL_TABLE", 0)
    rows = [["A", serial, "2024-03-14", "1", "Accept"] for serial in ["7", "", "", "", "", "8", ""]]
    files = {"a.csv": [[*HEADER, "Result"], *rows], "b.csv": [[*HEADER, "Result"], rows[1]]}
    records, _ = mapped(files, 'fill_down = ["S/N"]')
    assert records["serial_number"].to_list() == [*"7777788", None]


def test_small_tables_that_are_mapped_together_keep_their_own_order_of_dates(mapped, refusal):
    def dated(*days):
        return [[*HEADER, "Result"], *(["A", "7", day, "1", "Accept"] for day in days)]

    files = {f"{n}.csv": dated("03/04/2024", "03/25/2024") for n in range(8)}
    records, _ = mapped(files | {"uk.csv": dated("03/04/2024", "25/04/2024")})
    assert records["inspected_at"].dt.month().to_list() == [3] * 16 + [4] * 2
    assert "uk.csv, line 2" in refusal(files | {"uk.csv": dated("03/04/2024")})


def test_a_grid_accounts_for_a_blank_row_and_hides_no_rejection(mapped, refusal):
    header, start = [*HEADER[:3], "Hole 1", "Hole 2"], ["A", "7", "2024-03-14"]
    records, _ = mapped({"g.csv": [header, [*start, "", "Reject"], [*start, "", ""]]}, GRID)
    assert records.select("feature_id", "features").rows() == [("Hole 2", 1), (None, 0)]
    said = refusal({"g.csv": [[*header, "H3"], [*start, "Accept", "Accept", "Reject"]]}, GRID)
    assert 'column "H3": "Reject" is a rejection' in said
    wide = [[*header, *(f"c{n}" for n in range(200))], [*start, *["Accept"] * 202]]
    assert "The limit is 200" in refusal({"g.csv": wide}, GRID)


def test_a_pass_on_an_oversize_hole_and_many_blank_dates_are_warned_of(mapped):
    files = table(["Result", "After", "Note"], ["Reject", "Accept", "honed oversize"], ["", "", ""])
    files["et.csv"][2][2] = ""
    fields = PER_HOLE + 'post_hone_result = ["After"]'
    _, warnings = mapped(files, "", fields)
    assert ("set invalid under [hone]" in warnings, "fill_down" in warnings) == (True, True)


def test_an_unknown_code_in_a_grid_is_told_once_under_its_own_heading(refusal):
    rows = [[*HEADER[:3], "Hole 1", "Hole 2"], ["A", "7", "2024-03-14", "P", "p"]]
    said = refusal({"g.csv": rows}, GRID)
    assert 'column "Hole 1": "P" is not a known result. It is in 2 records.' in said


def test_a_wide_lookup_is_added_a_few_rows_at_a_time(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.shaping.shaper._CELLS_AT_ONCE", 14)
    files = orders(["W1", "A", "7"], ["W2", "A", "8"])
    files["results.csv"] += [["W2", "2024-03-14", hole, "Accept"] for hole in range(4)]
    heights, add = [], LookupTable.added_to

    def counted(lookup, batch):
        heights.append(batch.places.height)
        return add(lookup, batch)

    monkeypatch.setattr(LookupTable, "added_to", counted)
    records, _ = mapped(files, LOOKUP)
    assert max(heights) == 2  # Each row has its own 4 cells and the lookup's 3.
    assert records.select("line", "serial_number").rows() == list(enumerate("78888", start=2))


def test_an_answer_that_was_replaced_stays_as_an_earlier_version(mapped):
    answers = [
        ("Date", "2024-03-14"),
        ("Rejected", "H5"),
        ("Rejected", ""),
        ("S/N", "7"),
        ("Qty", "9"),
    ]
    rows = [["F1", f"2024-03-14 08:0{n}", *answer] for n, answer in enumerate(answers)]
    source = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"'
    fields = 'form_id = ["Form"]\nupdated_at = ["Saved"]\nfeatures_inspected = ["Qty"]\n'
    fields += 'rejected_features = ["Rejected"]'
    records, _ = mapped(
        {"a.csv": [["Form", "Saved", "Name", "Value"], *rows]}, source, UNIT + fields
    )
    assert records.select("serial_number", "features", "rejected_ids").rows() == [
        ("7", 9, ["H5"]),
        ("7", 9, None),
    ]
    assert records["updated_at"].dt.minute().to_list() == [1, 4]


def test_a_whole_new_version_inherits_no_rejection(mapped):
    first = {"Date": "2024-03-14", "S/N": "7", "Qty": "9", "Rejected": "H5"}
    second = {"Date": "2024-03-15", "S/N": "8", "Qty": "9"}
    rows = [["F1", form["Date"], *answer] for form in (first, second) for answer in form.items()]
    source = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"'
    fields = 'form_id = ["Form"]\nupdated_at = ["Saved"]\nfeatures_inspected = ["Qty"]\n'
    fields += 'rejected_features = ["Rejected"]'
    records, _ = mapped(
        {"a.csv": [["Form", "Saved", "Name", "Value"], *rows]}, source, UNIT + fields
    )
    assert records.select("serial_number", "rejections").rows() == [("7", 1), ("8", 0)]


LONG = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"\nignore = ["Note"]'


def versions(mapped, *saves):
    """The records of some forms. Each save is a form and its answers, a minute after its last."""
    rows = [
        [form, f"2024-03-20 08:{[each for each, _ in saves[:n]].count(form):02}", *answer]
        for n, (form, answers) in enumerate(saves)
        for answer in answers.items()
    ]
    names = {"form_id": "Form", "updated_at": "Saved", "features_inspected": "Qty"}
    names |= {"rejected_features": "Rejected", "post_hone_result": "After", "stage": "Stage"}
    names |= {"feature_id": "Hole", "result": "Result", "inspected_features": "Done"}
    fields = UNIT + "".join(f'{field} = ["{name}"]\n' for field, name in names.items())
    return mapped({"a.csv": [["Form", "Saved", "Name", "Value"], *rows]}, LONG, fields)[0]


def test_an_earlier_version_takes_no_later_rejection_or_reinspection(mapped):
    records = versions(
        mapped,
        ("F1", {"Date": "2024-03-14", "Qty": "8", "Rejected": "H5"}),
        ("F1", {"Qty": "9"}),
        ("F1", {"After": "Accept", "S/N": "7"}),
        ("F2", {"Date": "2024-03-14", "Qty": "8", "S/N": "", "Note": "a"}),
        ("F2", {"S/N": "8", "Note": "b"}),
        ("F2", {"Qty": "9", "Rejected": "H1"}),
    )
    assert records.select("serial_number", "stage", "features", "rejections").rows() == [
        ("7", "initial", 8, 1),
        ("7", "initial", 9, 1),
        ("8", "initial", 8, 0),
        ("8", "initial", 9, 1),
        ("7", "post_hone", 1, 0),
    ]


def test_a_save_is_a_whole_form_only_if_it_gives_every_core_field_again(mapped):
    whole = {"Date": "2024-03-14", "S/N": "7", "Hole": "H1", "Stage": "initial"}
    whole |= {"Result": "Accept", "Qty": "9", "Done": "H1"}
    again = {name: {n: text for n, text in whole.items() if n != name} for name in [*whole, "all"]}
    first = whole | {"Rejected": "H5"}
    saves = [save for form, answers in again.items() for save in ((form, first), (form, answers))]
    saves += [("one", {"Qty": "8", "Rejected": "H5"}), ("one", {"Qty": "9"})]
    # Fields that are first given later, and blanks that replace nothing, do not make it whole.
    saves += [("late", {"Rejected": "H5"}), ("late", {"Date": "2024-03-14", "Qty": "9"})]
    saves += [("unset", {"Date": "2024-03-14", "Qty": "9", "S/N": "", "Rejected": "H5"})]
    saves += [("unset", {"Date": "2024-03-14", "Qty": "9"}), ("unset", {"Qty": "8"})]
    saves += [
        ("late", {"Qty": "8"}),
        ("some", {"Date": "2024-03-14", "S/N": "7", "Rejected": "H5"}),
    ]
    saves += [("some", {"Qty": "9"}), ("some", {"Date": "2024-03-14", "S/N": "8"})]
    last = versions(mapped, *saves).unique("form_id", keep="last").filter(rejections=0)
    assert sorted(last["form_id"]) == ["all", "unset"]


def test_a_lookup_with_two_keys_matches_blanks_and_cites_its_rows(mapped):
    files = table(["Order", "Step", "Result"], ["W1", "", "Reject"], ["W2", "", "Reject"])
    files["orders.csv"] = [
        ["Order", "Op", "Tool"],
        ["W1", "", "T1"],
        ["", "", "T8"],
        ["", "", "T9"],
    ]
    files["tools.csv"] = [["Tool", "Op", "Probe"], ["T1", "40", "P1"]]
    lookups = LOOKUP.replace('["Order"]', '{ Order = "Order", Step = "Op" }') + "optional = true\n"
    lookups += '[[sources.lookups]]\npath = "data/tools.csv"\non = "Tool"\noptional = true'
    fields = PER_HOLE + 'probe = ["Probe"]\nop = ["Op"]'
    records, _ = mapped(files, 'ignore = ["Tool"]\n' + lookups, fields)
    assert records.select("own_probe", "own_op", "looked_up").rows() == [
        ("P1", None, "data/orders.csv, line 2; data/tools.csv, line 2"),
        (None, None, None),
    ]


def test_a_lookup_that_cannot_be_used_says_why(refusal, monkeypatch):
    assert 'has no column "Order"' in refusal(
        orders(["W1"], header=["Job"]), LOOKUP.replace('["Order"]', '{ Hole = "Order" }')
    )
    assert 'on names "Job"' in refusal(
        orders(["W1", "A", "7"]), LOOKUP.replace('["Order"]', '{ Job = "Order" }')
    )
    assert "differs only in its zeros" in refusal(orders(["0W1", "A", "7"]), LOOKUP)
    monkeypatch.setattr("ndescope.ingest.shaping.lookups.MAX_LOOKUP_CELLS", 2)
    assert "limit of 2 cells" in refusal(orders(["W1", "A", "7"]), LOOKUP)


def test_a_grid_takes_the_columns_that_it_names_and_no_others(mapped, refusal):
    files = {
        "g.csv": [
            [*HEADER[:3], "Hole 1", "Hole count", "Hole 2"],
            ["A", "7", "2024-03-14", "Reject", "2", "Accept"],
        ]
    }
    source = GRID.replace('"Hole *"', '"Hole *", "Hole 2"') + '\nignore = ["Hole count", "Hole 2"]'
    assert mapped(files, source)[0]["feature_id"].to_list() == ["Hole 1", "Hole 2"]
    assert "has no column that grid_columns names" in refusal(files, GRID.replace("Hole *", "P*"))
    for key, name in (("name_column", "Hole"), ("value_column", "Result")):
        files["g.csv"][0][4] = name
        assert f"Give {key} a name" in refusal(files, GRID)


def test_each_table_keeps_its_own_decimal_mark(mapped):
    def sized(*sizes):
        return table(["Result", "Size"], *(["Reject", size] for size in sizes))["et.csv"]

    files = {f"{n}.csv": sized("1,250", "0.5") for n in range(8)} | {
        "de.csv": sized("1,250", "0,5")
    }
    records, _ = mapped(with_semicolons(files), "", PER_HOLE + 'flaw_size = ["Size"]', CODES)
    assert records["flaw_size"].to_list() == [1250, 0.5] * 8 + [1.25, 0.5]


def test_an_ignored_answer_is_replaced_without_a_new_version(mapped):
    first = {"Date": "2024-03-14", "Qty": "9", "Rejected": "H5", "Note": "a"}
    assert versions(mapped, ("F1", first), ("F1", {"Note": "b"}))["remarks"].to_list() == [
        "Note: b"
    ]


def test_a_blank_row_of_a_grid_at_the_widest_is_one_record(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.shaping.shaper.MAX_COLUMNS_BESIDE_GRID", 3)
    header = [*HEADER[:3], "Hole 1", "Hole 2", "Hole 3"]
    assert mapped({"g.csv": [header, ["A", "7", "2024-03-14", "", "", ""]]}, GRID)[0].height == 1


@pytest.mark.parametrize(
    ("of_source", "of_lookup", "sizes"),
    [('decimal = ","', "", [1250, 1.25]), ("", 'decimal = ","', [1.25, 1250])],
)
def test_a_lookup_has_its_own_decimal_mark(mapped, of_source, of_lookup, sizes):
    rows = [["W1", "Reject", "1.250"], ["W2", "Reject", ""]]
    files = table(["Order", "Result", "Size"], *rows)
    files["orders.csv"] = [["Job", "Depth"], ["W1", ""], ["W2", "1.250"]]
    lookup = LOOKUP.replace('["Order"]', '{ Order = "Job" }') + of_lookup
    records, warnings = mapped(
        files, f"{of_source}\n{lookup}", PER_HOLE + 'flaw_size = ["Size", "Depth"]'
    )
    assert (records["flaw_size"].to_list(), warnings) == (sizes, "")


def test_a_lookup_of_keys_alone_may_repeat_them_and_matches_no_blank(mapped, refusal, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.shaping.lookups.MAX_LOOKUP_CELLS", 2)
    files = table(["Order", "Result"], ["W1", "Reject"])
    files["orders.csv"] = [["Order", "Note"], ["W1", "a"], ["W1", "b"]]
    assert mapped(files, 'ignore = ["Note"]\n' + LOOKUP)[0].height == 1
    files["et.csv"][1][4] = ""
    assert "a blank Order has no match" in refusal(files, 'ignore = ["Note"]\n' + LOOKUP)


def test_commas_between_the_cells_imply_a_decimal_point(mapped):
    files = table(["Result", "Size"], ["Reject", "1.250"], ["Reject", "980"])
    assert mapped(files, "", PER_HOLE + 'flaw_size = ["Size"]')[0]["flaw_size"][0] == 1.25


def test_the_cache_key_covers_all_that_shapes_the_records_and_no_more(tmp_path):
    def cache_key(fields=PER_HOLE, tables="", first_row=0):
        facts = {"member": "", "columns": (), "decimal": None, "notes": ()}
        stored = StoredTable(parts=("p",), rows=1, first_row=first_row, **facts)
        file = StoredInput(source=0, name="et.csv", sha256="", read_with="", tables=(stored,))
        study_file = load_study(write_files(tmp_path, {}, "", fields, tables))
        return plan_mapping(study_file, 0, [file], store=None)[0].cache_key

    changed = [
        cache_key(first_row=1),
        cache_key(PER_HOLE.replace("Hole", "Bore")),
        cache_key(tables=CODES),
        cache_key(tables='[versions.B]\nresult = ["Call"]'),
        cache_key(tables=exclusion("number(feature_id) > 1")),
    ]
    assert cache_key() == cache_key(tables=exclusion("feature_id = '1'"))
    assert cache_key() not in changed


def test_file_and_sheet_are_those_of_the_innermost_file(mapped):
    rows = table(["Result"], ["Accept"])["et.csv"]
    files = {"all.zip": zipped({"in/a.xlsx": xlsx({"May": rows}), "b.csv": delimited(rows)})}
    records, _ = mapped(files, "", PER_HOLE + 'file = ["_file"]\nsheet = ["_sheet"]')
    assert set(records.select("own_file", "own_sheet").rows()) == {
        ("a.xlsx", "May"),
        ("b.csv", None),
    }


def test_a_row_is_the_same_in_two_files_whose_names_a_step_reads(mapped):
    rows = table(["Result"], ["Accept"])["et.csv"]
    steps = "[sources.computed]\nX = 'right(_file, 3)'\nY = 'X'"
    records, _ = mapped({"a.csv": rows, "b.csv": rows}, steps, PER_HOLE + 'y = ["Y"]')
    assert records.select("unmapped_cells", "ignored_cells").n_unique() == 1


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_computed_date_shows_the_order_of_day_and_month(mapped, layout):
    days = ["03/04/2024 ET", "25/04/2024 ET"]
    wide = [["When", "Result"], *([day, "Accept"] for day in days)]
    long = [["Form", "Name", "Value"]]
    long += [
        [n, *answer] for n, row in enumerate(wide[1:]) for answer in zip(wide[0], row, strict=True)
    ]
    source = (LONG if layout == "long" else "") + "\n" + computed('left("When", 10)')
    fields = 'inspected_at = ["X"]\nresult = ["Result"]'
    records, _ = mapped({"et.csv": long if layout == "long" else wide}, source, fields)
    assert records["inspected_at"].dt.month().to_list() == [4, 4]


def test_the_parts_of_one_large_table_show_its_order_of_dates_together(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.files.formats.delimited.BATCH_ROWS", 1)
    monkeypatch.setattr("ndescope.ingest.files.load._CELLS_IN_A_PART", 1)
    monkeypatch.setattr("ndescope.ingest.files.load._MAX_CELLS_OF_A_SMALL_TABLE", 0)

    def dated(*days):
        return [[*HEADER, "Result"], *(["A", "7", day, "1", "Accept"] for day in days)]

    files = {
        "uk.csv": dated("03/04/2024", "25/04/2024"),
        "us.csv": dated("03/04/2024", "03/25/2024"),
    }
    assert mapped(files)[0]["inspected_at"].dt.month().to_list() == [4, 4, 3, 3]


def test_a_step_that_names_no_column_stops_the_run(refusal):
    said = refusal(table(["Result"], ["Accept"]), 'fill_down = ["Dat"]')
    assert 'fill_down names "Dat", which no table of this source has.\nDid you mean "Date"?' in said


def test_what_a_source_tells_the_reader_of_its_columns(tmp_path):
    steps = "[sources.computed]\nDay = 'Typed'\nUnit = 'Tag'\nResult = 'Tick'\n"
    steps += "[sources.limits]\nreject = 'Amp > 1'"
    names = {"form_id": "Form", "serial_number": "Unit", "inspected_at": "Day", "result": "Result"}
    names |= {"feature_id": "Hole", "rejected_features": "Which", "features_rejected": "Bad"}
    fields = "".join(f'{field} = ["{name}"]\n' for field, name in names.items())

    def names_of(source):
        path = write_files(tmp_path, {}, source, fields, CODES + 'report = ["Note"]')
        return SourceNames(load_study(path), 0)

    names = names_of('ignore = ["Shift", "Hole", "Amp"]\nfill_down = ["Lot"]\n' + steps)
    hints = names.hints
    assert (hints.ignored, hints.dates, hints.is_form) == ({"shift"}, {"typed"}, False)
    assert (hints.identities, hints.indications) == (
        {"form", "unit", "tag"},
        {"amp", "which", "bad", "tick"},
    )
    assert hints.codes == {"pass", "accept", "report", "note", "reject"}
    assert names.in_files == {
        *map(str.lower, fields.split('"')[1::2]),
        "shift",
        "lot",
        "typed",
        "tag",
        "tick",
        "amp",
    }
    assert (names.with_inputs({"reject"}), names.as_written("hole")) == ({"reject"}, "Hole")
    others = ['layout = "form"', LONG, "header = false", LOOKUP]
    assert [names_of(source).hints.is_form for source in others] == [True, None, None, None]


def test_only_a_tables_own_dates_show_its_order_of_day_and_month(refusal):
    rows = [["W1", "03/04/2024", "1", "Accept", "25/04/2024"]]
    files = {"et.csv": [["Order", "Date", "Hole", "Result", "Due"], *rows]}
    files["orders.csv"] = [["Order", "Part No", "S/N", "Saved"], ["W1", "A", "7", "25/04/2024"]]
    fields = PER_HOLE + 'updated_at = ["Saved"]'
    assert 'line 2, column "Date"' in refusal(files, LOOKUP + 'date_order = "dmy"', fields)


def test_each_table_keeps_its_own_mark_in_counts(mapped):
    def counted(*counts):
        return table(["Qty", "Bad"], *([count, "0"] for count in counts))["et.csv"]

    files = {f"{n}.csv": counted("2.000", "9.0") for n in range(8)}
    files["de.csv"] = counted("2.000", "9,0")
    fields = UNIT + 'features_inspected = ["Qty"]\nfeatures_rejected = ["Bad"]'
    records, _ = mapped(with_semicolons(files), "", fields, "")
    assert records["features_inspected"].to_list() == [2, 9] * 8 + [2000, 9]
