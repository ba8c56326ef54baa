"""Oracle: Python's own formatting of the numbers that are read back. All exact."""

import math

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ndescope.ingest.values import decimal_marks_shown, parse_counts, parse_numbers, value_error
from ndescope.schemas.findings import Place

STYLES = st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])


def spell(text, mark, group):
    return text.translate({ord("."): mark, ord(","): group})


def values(parser, *texts, decimal=None):
    return parser(pl.Series(texts, dtype=pl.String), decimal=decimal)["value"].to_list()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=20))
def test_floats_read_back(numbers):
    assert values(parse_numbers, *map(repr, numbers), decimal=".") == numbers


@given(st.lists(st.floats(-1e9, 1e9), max_size=20), st.integers(1, 5), STYLES)
def test_a_number_in_any_style_is_right_or_refused(numbers, places, style):
    texts = [spell(f"{number:,.{places}f}", *style) for number in numbers]
    expected = [float(f"{number:.{places}f}") for number in numbers]
    assert values(parse_numbers, *texts, decimal=style[0]) == expected
    assert decimal_marks_shown(pl.Series(texts, dtype=pl.String)) <= {style[0]}
    for value, number in zip(values(parse_numbers, *texts), expected, strict=True):
        assert value in (number, None)


@given(st.lists(st.integers(0, 10**9), max_size=20), st.sampled_from([0, 1, 3]), STYLES)
def test_a_count_in_any_style_is_right_or_refused(counts, places, style):
    texts = [spell(f"{count:,.{places}f}", *style) for count in counts]
    assert values(parse_counts, *texts, decimal=style[0]) == counts
    for value, count in zip(values(parse_counts, *texts), counts, strict=True):
        assert value in (count, None)


@settings(max_examples=50)
@given(st.lists(st.text("0123456789.,-+e' ", max_size=12) | st.text(), max_size=30))
def test_any_text_gives_a_finite_value_or_an_error(texts):
    for parser in (parse_numbers, parse_counts):
        parsed = parser(pl.Series(texts, dtype=pl.String), decimal=None)
        for text, (value, error) in zip(texts, parsed.rows(), strict=True):
            assert error or not text.strip() if value is None else math.isfinite(value)


def test_plain_data_just_reads():
    assert values(parse_numbers, "1.250", "2.500") == [1.25, 2.5]
    assert values(parse_numbers, "0,125", "1,250", "1.250") == [0.125, 1.25, 1250]
    assert values(parse_counts, "100.0", "1,234", "1.2E+02", "\uff17") == [100, 1234, 120, 7]


@pytest.mark.parametrize("texts", [["1,250"], ["1.250", "980"]])
def test_an_ambiguous_mark_names_the_setting(texts):
    error = parse_numbers(pl.Series(texts), decimal=None)["error"][0]
    assert "decimal" in value_error(error, texts[0], Place()).remedy


@pytest.mark.parametrize("text", ["1.6", "1.000", "-1", "1e30", "1,23,4", "3 holes", "nan", "10²"])
def test_what_is_no_count(text):
    assert values(parse_counts, text) == [None]
