"""A plant's own ticket log as rulings, counted by hand from docs/reference/rulings.md."""

import sqlite3
from contextlib import closing

import pytest

from ndescope.flows import run_study
from ndescope.schemas import InputError
from support.studies import form, hone, ruling, tally_of, warnings_of, write_csv, write_study

ROWS = [
    form("1", features_rejected=3),
    form("2", serial_number="0002", rejected_features="H1,H2"),
    form("3", serial_number="3", rejected_features="H1"),
    hone("4", "H1", serial_number="3"),
]
WORDS = """
crack_like = ["Y"]
cleared = ["N"]
[rulings.fields]
ticket = "NCR"
serial_number = "S/N"
feature_id = "Hole"
count = "Qty"
decision = "Crack?"
reason = "Disposition"
decided_on = "Closed"
"""
LOG = '[[rulings]]\npath = "exports/log.csv"' + WORDS


def ticket(number, serial, crack, quantity="", hole="", reason="Sectioned", closed="25/03/2022"):
    cells = {"NCR": number, "S/N": serial, "Hole": hole, "Qty": quantity, "Crack?": crack}
    return {**cells, "Disposition": reason, "Closed": closed}


def with_tickets(folder, *tickets, **study):
    write_csv(folder / "exports/log.csv", tickets)
    return tally_of(folder, ROWS, tables=LOG, **study)


# The tickets, and the crack-like rejections that they leave among ROWS.
CASES = [
    ([ticket(1, "1", "n", 2)], 3),
    ([ticket(1, "1", "N"), ticket(2, "1", "N"), ticket(2, "1", "N")], 3),
    ([ticket(1, "1", "N", 9)], 2),
    ([ticket(1, "0002", "N", hole="H1-H2")], 3),
    ([ticket(1, "0002", "N", 2)], 3),
    ([ticket(1, "0002", "N", 1)], 5),
    ([ticket(1, "3", "Y")], 6),
    ([ticket(1, "3", "Y", 3)], 6),
    ([ticket(1, "3", "Y", hole="H01")], 6),
    ([ticket(1, "0002", "N", 2), ticket(2, "0002", "Y")], 4),
    ([ticket(1, "0002", "N", 2), ticket(2, "0002", "Y"), ticket(3, "0002", "Y")], 5),
    ([ticket(1, "1", "N", closed="31/12/2021")], 5),
    ([ticket(1, "1", "N"), ticket(1, "1", "N", reason="Rev B", closed="26/03/2022")], 4),
    ([ticket(1, "1", "N", closed="26/03/2022"), ticket(1, "1", "Y")], 4),
    ([ticket(1, "0002", "Y", hole="H1"), ticket(2, "0002", "N", hole="h1")], 5),
]


def test_tickets_decide_rejections(tmp_path):
    """One study holds all the cases. Each has its own parts, forms and tickets."""

    def of_case(case, row, *ids):
        return row | {key: f"{case}:{row[key]}" for key in ids}

    rows, log = [], []
    for case, (tickets, _) in enumerate(CASES):
        rows += [of_case(case, row, "form_id", "serial_number") for row in ROWS]
        log += [of_case(case, row, "NCR", "S/N") for row in tickets]
    write_csv(tmp_path / "exports/log.csv", log)
    tally, expected = tally_of(tmp_path, rows, tables=LOG), [count for _, count in CASES]
    serials = tally.rejections.filter("crack_like")["serial_number"]
    assert [serials.str.starts_with(f"{case}:").sum() for case in range(len(CASES))] == expected
    assert tally.counts.crack_like == sum(expected)


def test_tickets_about_something_else_are_listed(tmp_path):
    others = [
        ticket(1, "2", "Y", hole="H1"),
        ticket(2, "77", "paint", reason=""),
        ticket(3, "1", ""),
    ]
    tally = with_tickets(tmp_path, *others, ticket(4, "1", "N", closed="03/04/2022"))
    listed = [item for item in tally.review if item.kind == "ticket"]
    assert ([item.line for item in listed], tally.counts.crack_like) == ([2, 3, 4], 4)
    assert 'serial_number "0002"' in listed[0].what
    assert warnings_of(tally)[-1].startswith("Tickets that confirm a crack, but match no rejection")
    assert tally.rejections["decided_on"].drop_nulls().to_list() == ["2022-04-03"]


@pytest.mark.parametrize(
    ("invalid", "words"),
    [
        (
            ticket(1, "1", "Yes"),
            '"Crack\\?": "Yes" is not a decision.\nAdd it to crack_like or cleared',
        ),
        (ticket(1, "1", "N", reason=""), '"Disposition": this ruling has no reason'),
        (ticket(1, "1", "N", "some"), '"Qty": "some" is not a number'),
    ],
)
def test_invalid_ticket_on_a_rejected_unit_stops_the_run(tmp_path, invalid, words):
    with pytest.raises(InputError, match=f"log.csv, line 2, column {words}"):
        with_tickets(tmp_path, invalid)


def test_crack_like_ticket_stands_against_a_ruling(tmp_path):
    rulings = [ruling("H1", "cleared", serial_number="3")]
    assert (
        with_tickets(tmp_path, ticket(1, "3", "Y", hole="H1"), rulings=rulings).counts.crack_like
        == 6
    )


@pytest.mark.usefixtures("no_charts")
def test_log_in_a_database_is_kept_with_the_run(tmp_path, monkeypatch, cli):
    row = ticket(1, "1", "N", 2)
    with closing(sqlite3.connect(tmp_path / "ncr.db")) as database, database:
        database.execute(f"create table ncr ({', '.join(f'[{name}] text' for name in row)})")
        database.execute(
            f"insert into ncr values ({', '.join('?' * len(row))})", list(row.values())
        )
    monkeypatch.setenv("NCR_URL", f"sqlite:///{tmp_path / 'ncr.db'}")
    study = write_study(
        tmp_path, ROWS, tables='[[rulings]]\nurl_env = "NCR_URL"\ntable = "ncr"' + WORDS
    )
    assert run_study(study, tmp_path / "out").counts.crack_like == 3
    monkeypatch.delenv("NCR_URL")
    assert cli("verify", "--out", tmp_path / "out")[0] == 0


@pytest.mark.usefixtures("no_charts")
def test_edited_ticket_is_named_by_diff_and_in_the_story(tmp_path, cli):
    study = write_study(tmp_path, ROWS, tables=LOG)
    for word in "YN":
        write_csv(
            tmp_path / "exports/log.csv",
            [ticket(1, "3", word, hole="H1"), ticket(2, "0002", "N", hole="2")],
        )
        result = run_study(study, tmp_path / "out")
    said = cli("diff", "--out", tmp_path / "out")[1]
    assert "+ exports/log.csv: , 3, , H1, cleared, Sectioned" in said
    assert "Ruled cleared on 2022-03-25 (exports/log.csv, line 2): Sectioned." in said
    assert "match none of its rejections, and so clear nothing: 1." in result.warnings[0]
