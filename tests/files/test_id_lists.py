"""Oracle: lists built in Python from the ids that they are to name."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ndescope.ingest.values import parse_id_lists, value_error
from ndescope.schemas.findings import Place


def parse(*texts):
    return parse_id_lists(pl.Series(texts, dtype=pl.String))


def written_out(spans, prefix, digits, between, dash, restated):
    """A cell's text, and the ids that it names."""

    def name(number, prefix=prefix):
        return prefix + str(number).zfill(digits)

    entries = [
        name(first) + (dash + name(first + more, prefix * restated) if more else "")
        for first, more in spans
    ]
    expected = [name(n) for first, more in spans for n in range(first, first + more + 1)]
    return between.join(entries), list(dict.fromkeys(expected))


LISTS = st.builds(
    written_out,
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12)), min_size=1, max_size=6),
    st.sampled_from(["H", "", "A-", "R2H"]),
    st.sampled_from([0, 3]),
    st.sampled_from([",", ", ", "; ", " ", "\n"]),
    st.sampled_from(["-", " - ", "–", " thru ", ".."]),
    st.booleans(),
)
JOINED = st.tuples(
    st.lists(st.integers(1, 99), min_size=2, max_size=5, unique=True),
    st.text(" /\\&+|.:_-~*andto()", max_size=4),
)


# A call costs far more than a cell, so each example is a column of them.
@settings(max_examples=20)
@given(st.lists(LISTS, min_size=10, max_size=10))
def test_lists_and_ranges_read_back(cells):
    assert parse(*(text for text, _ in cells))["value"].to_list() == [ids for _, ids in cells]


@settings(max_examples=20)
@given(st.lists(JOINED, min_size=10, max_size=10))
def test_no_joint_makes_several_ids_fewer(cells):
    parsed = parse(*(joint.join(f"H{number}" for number in numbers) for numbers, joint in cells))
    for (numbers, joint), (ids, error) in zip(cells, parsed.rows(), strict=True):
        assert error or len(ids) >= len(numbers) or joint[-1:].isalpha()


@settings(max_examples=60)
@given(st.lists(st.text("H0123-,; /.[]{}ato", max_size=16) | st.text(), max_size=30))
def test_any_text_gives_a_list_or_an_error(texts):
    for text, (ids, error) in zip(texts, parse(*texts).rows(), strict=True):
        assert (ids is None) != (error is None) or not text.strip()


def test_what_lists_mean():
    expected = {
        **{text: [] for text in ["none", "None.", "N/A", "-", "—", "[]", "no indications"]},
        **{text: [text] for text in ["A-12", "<svg/id=h>", "Row 3 Hole 4", "R1-H3", "=1+1", "007"]},
        **{
            text: [text]
            for text in ["FWD/H3", "left lug", "H3 (crack)", "<img src=x onerror=f(1)>"]
        },
        **{text: ["H3", "H4"] for text in ["H3/H4", "H3 & H4", "H3 and H4", "H3|H4", "H4-H3"]},
        **{text: ["H3", "H4"] for text in ["['H3', 'H4']", "{H3,H4}", "H3, and H4.", "H3,H4,H3"]},
        "H08-H10": ["H08", "H09", "H10"],
        "H10-H08": ["H08", "H09", "H10"],
        "H10-H8": ["H8", "H9", "H10"],
        "Hole 3 to 4": ["Hole 3", "Hole 4"],
        "Hole 3 - Hole 4": ["Hole 3", "Hole 4"],
        "H3L-H4L": ["H3L", "H4L"],
        None: None,
    }
    assert dict(zip(expected, parse(*expected)["value"].to_list(), strict=True)) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("all", "H1, see attached", "3 holes", "H3 x2", "yes", "?", "#REF!", "6-Mar", "H12-5"),
        *("H3/4", "H3 H4 cracked", "holes 3 4", "H3-H4-H5", "H3-", "A1-B4", "A-D", "H3A-H3C"),
        *("H1-H999999999", "H1-H99999999999999999999", "2022-03-06", "{id: H1}", "H3H4"),
        pytest.param(", ".join(f"{p}1-9999" for p in "ABCDEFGHIJKL"), id="too many in all"),
    ],
)
def test_what_could_hide_a_rejection_is_an_error(text):
    ids, error = parse(text).row(0)
    finding = value_error(error, text, Place())
    assert ids is None
    assert finding.message.endswith(".")
    assert "H3-H6" in finding.remedy


def test_a_long_list_with_spaces():
    ids = [f"H{number}" for number in range(5_000)]
    assert parse(" ".join(ids))["value"].to_list() == [ids]


def test_a_count_in_words_is_not_one_id():
    counts = parse("2 rejected", "3 cracks", "2 of 100", "4 indications", "1 hole")
    assert counts["value"].null_count() == 5


def test_what_programs_write_for_nothing():
    assert parse("\\N", "<NA>", "(null)", "<null>")["value"].to_list() == [[]] * 4


def test_several_ids_among_words_are_not_one_id():
    assert parse("A2 B3 cracked", "1 et 2", "Row 2 Hole 3")["value"].to_list() == [
        None,
        None,
        ["Row 2 Hole 3"],
    ]
