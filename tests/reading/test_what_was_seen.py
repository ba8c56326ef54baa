"""Counts from struck, coloured and formatted cells. Each is known from how the sheet was made."""

from datetime import date

import pytest

from ndescope.schemas import InputError
from ndescope.schemas.toml_edits import apply_edits
from support.saving import coloured, formatted, struck, styled_xlsx
from support.shapes import CODES, GRID, write_files
from support.studies import check_study, counts_of, exclusion

DAY, LATER = "2024-03-14", "2024-03-20"
UNIT = 'inspected_at = "Date"\nserial_number = "S/N"\n'
HOLES = UNIT + 'feature_id = "Hole"\n'
STAGED = HOLES + 'stage = "Stage"\nresult = "Result"\n'
HEADER = ["Date", "S/N", "Stage", "Hole", "Result"]


@pytest.fixture
def study(tmp_path):
    """Writes a study. Each table is saved as a workbook, unless its name says otherwise."""

    def write(tables, source="", fields=STAGED, more=CODES, path="data"):
        tables = tables if isinstance(tables, dict) else {"et.xlsx": tables}
        files = {n: styled_xlsx(t) if n.endswith("xlsx") else t for n, t in tables.items()}
        return write_files(tmp_path, files, source, fields, more, path)

    return write


def n_and_x(path):
    counts = counts_of(check_study(path))
    return counts[0], counts[-1]


def refusal(path):
    with pytest.raises(InputError) as raised:
        check_study(path)
    return raised.value.findings[0]


def row(hole, result, stage="initial", serial="S1"):
    return [DAY if stage == "initial" else LATER, serial, stage, hole, result]


def test_struck_rows_and_cells(study):
    rows = [
        [*HEADER, "Remarks"],
        *(struck(*row("H1", "Reject")), row("H1", "Reject")),  # written again: n and x
        *(struck(*row("H2", "Reject")), row("H2", "Accept")),  # n and x
        [*struck(*row("H3", "Accept")), "wrong part"],  # nothing
        row("H4", struck("Accept")),  # nothing
        row("H5", struck("Reject")),  # n and x
        row("H6", "~Reject~ Accept"),  # n and x
        row("H7", "~Accept~ Reject"),  # n and x
        [*row("H8", "Accept"), struck("scratch")],  # n
        row("~H8~ H9", "Accept"),  # n
        struck(*row("H1", "Accept", "post_hone")),
        row("H5", struck("Accept"), "post_hone"),
        row("H7", "Accept", "post_hone"),  # clears
    ]
    tally = check_study(study(rows, 'ignore = ["Remarks"]'))
    assert counts_of(tally) == (7, 5, 0, 1, 4, 4)
    said = {line for e in tally.findings for line in e.values.get("lines", [e.place.line])}
    assert said >= {2, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14}


def test_a_fair_copy_counts_whatever_the_struck_row_says(study):
    rows = [
        ["Form", "Date", "S/N", "Qty", "Rejected", "Qty Rej", "Shift"],
        struck("F1", LATER, "S1", 500, "H1", 1, "A"),
        ["F1", DAY, "S1", 100, "H1", 1, "B"],
        struck("F2", DAY, "S2", 100, "", 0, "A"),
        ["F2", DAY, "S2", 90, "", 0, "B"],
        ["F3", DAY, "S3", "~100~ 10", "H1, ~H2~, H3", 2, "A"],
        ["F4", DAY, "S4", struck(100), "", 1, "A"],
        ["F5", DAY, "S5", 7, "", "~2~1", "A"],
    ]
    fields = 'form_id = "Form"\nfeatures_inspected = "Qty"\nrejected_features = "Rejected"\n'
    assert n_and_x(study(rows, "", UNIT + fields + 'features_rejected = "Qty Rej"', "")) == (207, 7)


def test_a_struck_reinspection_in_the_same_row_and_a_struck_value_filled_down(study):
    rows = [
        ["Date", "S/N", "Hole", "Result", "After"],
        struck(DAY, "S1", "H0", "Accept"),
        ["", "", "H1", "Reject", struck("Accept")],
        ["", "", "H2", "Reject", "Accept"],
        [DAY, struck("S2"), "H1", "Accept"],
        ["", "", "H2", "Accept"],
    ]
    fields = HOLES + 'result = "Result"\npost_hone_result = "After"\n'
    assert n_and_x(study(rows, 'fill_down = ["Date", "S/N"]', fields)) == (2, 1)


def test_a_grid_is_read_cell_by_cell(study):
    rows = [
        ["Date", "S/N", "Hole 1", "Hole 2", "Hole 11", struck("Hole 4")],
        [DAY, "S1", "Accept", "Accept", struck("Accept"), "Accept"],
        struck(DAY, "S2", "Accept", "Reject", "Accept"),
        [DAY, "S3", "Accept", coloured("Accept"), "Accept"],
    ]
    call = """Call = '''case when "_fill" = 'FF0000' then 'Reject' else "Result" end'''"""
    assert n_and_x(study(rows, GRID, HOLES + 'result = "Result"\n')) == (5, 1)
    source = f"{GRID}\n[sources.computed]\n{call}"
    assert n_and_x(study(rows, source, HOLES + 'result = "Call"\n')) == (5, 2)


def test_struck_answers(study):
    def answers(form, result="Accept"):
        pairs = {"Date": DAY, "S/N": form, "Hole": "H1", "Result": result}
        return [[form, *pair] for pair in pairs.items()]

    rows = [
        ["Form", "Question", "Answer"],
        *(struck(*each) for each in answers("F1", "Reject")),  # x
        *(*(struck(*each) for each in answers("F2")), *answers("F2")),  # n
        *(*answers("F3"), struck("F3", "Result", "Reject")),  # n and x
        *(*answers("F4")[:3], struck("F4", "Result", "Accept")),  # nothing
        *(*answers("F5"), struck("F5", "S/N", "F6"), struck("F5", "Note", "dull")),  # n
    ]
    source = 'layout = "long"\nname_column = "Question"\nvalue_column = "Answer"\nignore = ["Note"]'
    assert n_and_x(study(rows, source, HOLES + 'result = "Result"\nform_id = "Form"\n')) == (3, 2)


def test_answers_written_again_keep_a_struck_reading(study):
    def answers(form, level):
        pairs = {"Date": DAY, "S/N": form, "Hole": "H1", "Amp": level}
        return [[form, *pair] for pair in pairs.items()]

    rows = [["Form", "Question", "Answer"]]
    for form, old, new in [("F1", 62, 12), ("F2", 62, 62), ("F3", 13, 12)]:
        rows += [*(struck(*each) for each in answers(form, old)), *answers(form, new)]
    source = f'layout = "long"\nname_column = "Question"\nvalue_column = "Answer"\n{limit(50)}'
    assert n_and_x(study(rows, source, HOLES + 'form_id = "Form"\n', "")) == (3, 2)


def test_struck_rows_and_labels_of_forms(study):
    def form(serial, *rows):
        return [serial, ["Date:", DAY], [], ["Hole", "Result", "", "Hole", "Result"], *rows]

    both = ["H1", "Accept", "", "H2", "Accept"]
    forms = {
        "a.xlsx": form(["S/N:", "S1"], both, ["H3", "Accept", "", *struck("H4", "Accept")]),
        "b.xlsx": form(["S/N:", struck("S2")], both, ["H3", "Reject"]),
        "c.xlsx": form(["S/N: ~S1~ S3"], both, struck("H3", "Reject"), ["H3", "Accept"]),
    }
    tally = check_study(study(forms, 'layout = "form"', HOLES + 'result = "Result"\n'))
    assert counts_of(tally)[:2] == (6, 2)
    assert sorted(tally.rejections["serial_number"]) == ["S2", "S3"]


def test_a_lookup_with_struck_rows_and_keys_written_as_fractions(study):
    orders = [["Order", "S/N"], struck(4000, "S9"), [4000, "S1"], struck(4001, "S2")]
    results = [["Order", "Date", "Hole", "Result"], ["4000.0", DAY, "H1", "Reject"]]
    results += [["4001.0", DAY, "H1", "Accept"]]
    lookup = '[[sources.lookups]]\npath = "data/orders.xlsx"\non = ["Order"]'
    files, fields = {"orders.xlsx": orders, "et.csv": results}, HOLES + 'result = "Result"\n'
    tally = check_study(study(files, lookup, fields))
    assert (counts_of(tally)[0], tally.rejections["serial_number"].to_list()) == (1, ["S1"])


def levels(*cells):
    cells = [formatted(cell, "0%") if isinstance(cell, float) else cell for cell in cells]
    return [["Date", "S/N", "Hole", "Amp"], *([DAY, "S1", *each] for each in enumerate(cells))]


def limit(bound, computed=""):
    return f"[sources.computed]\n{computed}\n[sources.limits]\nreject = '\"Amp\" >= {bound}'"


TRIMMED = "Amp = '''trim(\"Amp\", '<>% ')'''"


@pytest.mark.parametrize(
    "source", [limit(50, TRIMMED), limit(0.5), limit(50, "Amp = 'number(\"Amp\") * 100'")]
)
def test_percentages_are_compared_as_the_study_means(study, source):
    assert n_and_x(study(levels(0.12, 0.5, 0.85, 0.499), source, HOLES, "")) == (4, 2)


@pytest.mark.parametrize(("bound", "fix"), [(50, 0), (0.005, 1)])
def test_a_percentage_in_doubt_stops_the_run_until_the_study_says_how_to_read_it(study, bound, fix):
    cells = (0.12, 0.62) if bound == 50 else (0.001, 0.008)
    path = study(levels(*cells, *[7] * bool(fix)), limit(bound), HOLES, "")
    error = refusal(path)
    assert (error.code, error.place.line, error.place.column) == ("workbooks.percent", 2, "Amp")
    path.write_text(apply_edits(path.read_text(), error.fixes[fix]))
    assert n_and_x(path) == (2 + fix, 1 + fix)


@pytest.mark.parametrize(
    ("cells", "source", "more", "code"),
    [
        ((0.12, 0.62), limit(0.5, TRIMMED), "", "percent_or_fraction"),
        ((0.12, "0.62"), limit(50, TRIMMED), "", "fraction_among_percentages"),
        ((0.12,), limit(0.5), exclusion("number(level) > 50"), "percent"),
        (("~62~ 12",), limit(50), "", "struck_reading"),
        ((formatted(12, ";;;"),), limit(50), "", "hidden_value"),
    ],
)
def test_readings_that_can_be_taken_in_two_ways(study, cells, source, more, code):
    path = study(levels(*cells), source, HOLES + 'level = "Amp"', more)
    assert refusal(path).code == f"workbooks.{code}"


def test_ids_are_read_as_shown_only_where_that_tells_them_apart(study):
    tenth, padded = formatted(1.1, "0.00"), formatted(7, "000")
    initial = [row(1.1, "Reject"), row(tenth, "Reject"), row(formatted(2.1, "0.00"), "Reject")]
    initial += [row("H1", "Reject", serial=padded), row("H1", "Accept", serial=7)]
    initial += [row("H1", formatted(1, '"Reject";;"Accept"'), serial=formatted(8, "000"))]
    honed = [row(tenth, "Accept", "post_hone"), row("H1", "Accept", "post_hone", 8)]
    tally = check_study(study({"a.xlsx": [HEADER, *initial], "b.xlsx": [HEADER, *honed]}))
    assert counts_of(tally)[0] == 6
    assert sorted(tally.rejections["serial_number", "feature_id", "outcome"].rows()) == [
        ("007", "H1", "unresolved"),
        ("8", "H1", "cleared"),
        ("S1", "1.1", "unresolved"),
        ("S1", "1.10", "cleared"),
        ("S1", "2.1", "unresolved"),
    ]


def test_a_list_that_became_a_number(study):
    rows = [["Date", "S/N", "Qty", "Rejected"], [DAY, "S1", formatted(1200, "#,##0")]]
    rows[1].append(formatted(101102, "#,##0"))
    fields = UNIT + 'features_inspected = "Qty"\nrejected_features = "Rejected"'
    assert n_and_x(study(rows, "", fields, "")) == (1200, 2)


@pytest.mark.parametrize(
    ("cell", "column"),
    [
        ({"hole": formatted(date(2024, 3, 5), "m/d/yy")}, "Hole"),
        ({"hole": "H1", "serial": formatted(date(2024, 3, 5), "d-mmm")}, "S/N"),
    ],
)
def test_an_id_that_became_a_date(study, cell, column):
    error = refusal(study([HEADER, row(result="Accept", **cell)]))
    assert (error.code, error.place.column) == ("workbooks.date_for_id", column)
