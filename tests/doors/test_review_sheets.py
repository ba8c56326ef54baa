"""What the review workbook shows, and what `rule` makes of one that comes back damaged or late."""

import sqlite3
from contextlib import closing
from datetime import date

import openpyxl
import pytest

from ndescope.flows.commands.rule import take_rulings
from ndescope.ingest.rulings import read_all_rulings, read_review
from ndescope.reports.workbooks.review import review_workbook
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from support.studies import check_study, hole, preview, ruling, write_csv, write_study

AFTER = {"stage": "post_hone", "inspected_at": "2022-01-12"}
ROWS = [
    *(hole("1", f"H{n}", "reject", Note="") for n in (1, 2, 3, 4)),
    hole("1", "H5", Note="small crack at edge"),
    hole("2", "H3", **AFTER),
    *(hole(f"R{day}", "H1", inspected_at=f"2022-01-{day}") for day in range(11, 26)),
]
FIELDS = "\n".join(f'{name} = "{name}"' for name in ROWS[0] if name != "Note")
LOG = """[[rulings]]
path = "log.csv"
crack_like = ["Scrap"]
cleared = ["No defect"]
undecided = ["Rework"]
"""
LOOKUP = '[[rulings.lookups]]\npath = "orders.csv"\non = { Order = "No" }\n'
SIGNED = {"reason": "Sectioned", "decided_by": "MRB", "decided_on": "2022-03-04"}
NEW_COLUMNS = ("all its records", "its tickets", "evidence_fingerprint", "row check")


def ticket(feature_id, decision, **cells):
    return {"Order": "7", "feature_id": feature_id, "decision": decision, "reason": "Burr", **cells}


def study_in(folder, rows=ROWS, tickets=None, tables=LOG + LOOKUP):
    write_csv(folder / "log.csv", tickets or [ticket("H2", "Rework", Cause="Dull drill")])
    write_csv(folder / "orders.csv", [{"No": "7", "serial_number": "1"}] * 2)
    rulings = [ruling("H4", "cleared", decided_on="2022-02-01")]
    everything = [{"Note": "", **row} for row in rows]
    source = 'ignore = ["Note"]'
    return write_study(
        folder, everything, fields=FIELDS, source=source, tables=tables, rulings=rulings
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return review_workbook(preview(study_in(tmp_path_factory.mktemp("review")))[0])


class Book:
    """A copy of the workbook, to be changed as an engineer might."""

    def __init__(self, path):
        self.path, self.book = path, openpyxl.load_workbook(path)

    def column(self, name, sheet="To rule"):
        return [cell.value for cell in self.book[sheet][1]].index(name) + 1

    def values(self, name, sheet="To rule"):
        return [row[self.column(name, sheet) - 1] for row in list(self.book[sheet].values)[1:]]

    def fill(self, row, sheet="To rule", **cells):
        for name, value in cells.items():
            self.book[sheet].cell(row, self.column(name, sheet)).value = value

    def delete(self, *names, sheet="To rule"):
        for name in names:
            self.book[sheet].delete_cols(self.column(name, sheet))

    def saved(self):
        self.book.save(self.path)
        return self.path


@pytest.fixture
def book(written, tmp_path):
    (tmp_path / "review.xlsx").write_bytes(written)
    copy = Book(tmp_path / "review.xlsx")
    copy.fill(2, decision="cleared", **SIGNED)
    return copy


def test_every_rejection_is_listed_with_its_records_and_tickets(book):
    sheets = ("To rule", "Other rejections", "Already ruled")
    assert [book.values("feature_id", sheet) for sheet in sheets] == [["H1", "H2"], ["H3"], ["H4"]]
    assert len(book.values("all its records")[0].splitlines()) == 16
    assert book.values("its tickets") == [
        None,
        "log.csv, line 2. Order: 7; feature_id: H2; decision: Rework; reason: Burr; "
        "Cause: Dull drill; serial_number: 1",
    ]
    assert "small crack at edge" in book.values("story", "Records")[0]
    rulings, findings = read_review(book.saved())
    assert (rulings["feature_id"].to_list(), findings) == (["H1"], [])


@pytest.mark.parametrize(
    "name", ["reason", "feature_id", "decided_on", "evidence_fingerprint", "row check"]
)
def test_a_sheet_that_lacks_a_column_is_refused(book, name):
    book.delete(name, sheet="Other rejections")
    with pytest.raises(
        InputError, match=rf'\[Other rejections\]: this sheet has no column "{name}"'
    ):
        read_review(book.saved())


def test_a_sheet_that_lacks_its_headings_is_refused(book):
    book.book["To rule"].delete_rows(1)
    with pytest.raises(InputError, match=r"\[To rule\]"):
        read_review(book.saved())


@pytest.mark.parametrize("name", ["feature_id", "story", "evidence_fingerprint"])
def test_rows_that_were_sorted_apart_are_refused(book, name):
    for row, value in zip((3, 2), book.values(name), strict=True):
        book.fill(row, **{name: value})
    with pytest.raises(InputError, match="line 2: the cells of this row no longer belong together"):
        read_review(book.saved())


def test_whole_rows_may_be_sorted(book):
    book.book["To rule"].move_range("A2:Z2", rows=2)
    assert read_review(book.saved())[0]["feature_id", "line"].rows() == [("H1", 4)]


def test_no_decision_is_dated_in_the_future(book):
    book.fill(2, decision="crack_like")
    with pytest.raises(InputError, match='"2022-03-04" is in the future'):
        read_review(book.saved(), date(2022, 3, 3))


def test_a_ruled_rejection_with_no_id_takes_no_second_ruling(book):
    book.fill(3, "Already ruled", serial_number="1", decision="crack_like", **SIGNED)
    with pytest.raises(InputError, match="which a second cannot replace"):
        read_review(book.saved())


def test_nothing_that_was_filled_in_is_passed_over_in_silence(book):
    book.fill(3, decided_by="MRB")
    sheet = book.book["To rule"]
    for row, text in enumerate(("Second opinion", "disagree"), start=1):
        sheet.cell(row, book.column("row check") + 1).value = text
    for row in (("Hole", "Verdict"), ("H2", "crack")):
        (book.book["Mine"] if "Mine" in book.book else book.book.create_sheet("Mine")).append(row)
    said = " ".join(map(str, read_review(book.saved())[1]))
    assert all(words in said for words in ("line 3", '"Second opinion"', '"Mine"'))


def test_a_workbook_of_the_last_release_is_taken_by_its_dates(book, tmp_path):
    """Both rulings are dated in March, but H2 was rejected again after all that its story shows."""
    book.fill(3, decision="cleared", **SIGNED)
    for sheet in ("Already ruled", "Records"):
        del book.book[sheet]
    for sheet in ("To rule", "Other rejections"):
        book.delete(*NEW_COLUMNS, sheet=sheet)
    study = study_in(tmp_path, [*ROWS, hole("3", "H2", "reject", inspected_at="2022-01-26")])
    said = take_rulings(book.saved(), study, None)
    assert all(words in said for words in ("2 before, 1 after", "[To rule], line 3"))


def test_an_old_workbook_clears_nothing_and_a_void_lowers_n(book, tmp_path):
    book.fill(2, "Records", decision="void", **SIGNED)
    book.fill(3, "Records", decision="void", form_id="2", **SIGNED)
    study = study_in(tmp_path, [*ROWS, hole("3", "H1", "reject", **AFTER)])
    said = take_rulings(book.saved(), study, None)
    assert all(
        words in said for words in ("have changed", "2 before, 3 after", "5 before, 4 after")
    )
    tally = check_study(study)
    assert (tally.counts.crack_like, tally.counts.inspections) == (3, 4)
    assert "remark" not in tally.review_totals


def tickets_of(study):
    found = read_all_rulings(load_study(study))
    return [
        (t.ruling["serial_number"], t.ruling["decision"]) for t in found.tickets
    ], found.findings


def test_a_ticket_without_its_order_stops_the_run_unless_that_is_optional(tmp_path):
    tickets = [ticket("H1", "Scrap"), ticket("H2", "Scrap", Order="007")]
    with pytest.raises(
        InputError, match=r'log.csv, line 3: Order "007" has no match in orders.csv'
    ):
        tickets_of(study_in(tmp_path, tickets=tickets))
    study = study_in(tmp_path, tickets=tickets, tables=LOG + LOOKUP + "optional = true")
    assert tickets_of(study)[0] == [("1", "crack_like"), (None, "crack_like")]
    write_csv(tmp_path / "orders.csv", [{"No": "7", "serial_number": each} for each in "12"])
    with pytest.raises(InputError, match=r"orders.csv, line 3: .* two matches"):
        tickets_of(study)


def test_a_revision_that_decides_nothing_takes_back_a_clearing_but_no_crack(tmp_path):
    tickets = [
        ticket(feature, word, ticket=feature, decided_on=f"2022-02-0{day}")
        for feature, first in (("H1", "Scrap"), ("H2", "No defect"))
        for day, word in enumerate((first, "Rework"), start=1)
    ]
    assert tickets_of(study_in(tmp_path, tickets=tickets))[0] == [("1", "crack_like"), ("1", None)]


def test_a_crack_in_a_column_that_is_not_read_is_a_concern(tmp_path):
    tickets = [ticket("H1", "No defect", Final="Scrap")]
    (concern,) = (
        f for f in tickets_of(study_in(tmp_path, tickets=tickets))[1] if f.severity != "note"
    )
    assert (concern.code, concern.place.column) == ("rulings.unread.crack", "Final")
    ignoring = LOG + 'ignore = ["Final"]\n' + LOOKUP
    assert tickets_of(study_in(tmp_path, tickets=tickets, tables=ignoring))[1] == []


def test_a_struck_ticket_clears_nothing_but_still_confirms(tmp_path):
    log = openpyxl.Workbook()
    for row in (ticket("", ""), ticket("H1", "No defect").values(), ticket("H3", "Scrap").values()):
        log.active.append(list(row))
    for cell in (*log.active[2], *log.active[3]):
        cell.font = openpyxl.styles.Font(strike=True)
    log.save(tmp_path / "log.xlsx")
    found, findings = tickets_of(study_in(tmp_path, tables=LOG.replace(".csv", ".xlsx") + LOOKUP))
    assert (found, [f.code for f in findings]) == (
        [("1", None), ("1", "crack_like")],
        ["rulings.struck"],
    )


def test_a_log_and_its_lookup_in_a_sqlite_file_are_kept_with_the_run(tmp_path):
    with closing(sqlite3.connect(tmp_path / "mes.db")) as database, database:
        database.executescript("""
            create table ncr as select 7 as "Order", 'H1' feature_id,
                'No defect' decision, 'Burr' reason;
            create table orders as select 7 as "No", '1' serial_number;""")
    tables = LOG.replace('"log.csv"', '"mes.db"\ntable = "ncr"')
    tables += LOOKUP.replace('path = "orders.csv"', 'table = "orders"')
    study_file = load_study(study_in(tmp_path, tables=tables))
    for name, content in read_all_rulings(study_file).files.items():
        (tmp_path / "run" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "run" / name).write_bytes(content)
    (tmp_path / "mes.db").unlink()
    (kept,) = read_all_rulings(study_file, tmp_path / "run").tickets
    assert (kept.ruling["serial_number"], kept.ruling["decision"]) == ("1", "cleared")
