"""Oracle: Python's datetime and zoneinfo, which write the dates that are read. All exact."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ndescope.ingest.values import DATE_ORDER_ERRORS, date_orders_shown, parse_dates

MOMENTS = st.lists(
    st.datetimes(datetime(1971, 1, 1), datetime(2049, 12, 30)).map(
        lambda moment: moment.replace(microsecond=0)
    ),
    min_size=1,
    max_size=20,
)
DAYS = {
    "%Y-%m-%d": None,
    "%Y/%m/%d": None,
    "%Y%m%d": None,
    "%d-%b-%y": None,
    "%d %B %Y": None,
    "%A, %B %d, %Y": None,
    "%d%b%Y": None,
    "%d.%m.%Y": "dmy",
    "%d/%m/%y": "dmy",
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%m-%d-%y": "mdy",
}
CLOCKS = [" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", ", %H.%M.%S", " %H:%M:%S.000"]


def parse(*texts, order=None, zone="UTC"):
    return parse_dates(pl.Series(texts, dtype=pl.String), order=order, timezone=zone)


@settings(max_examples=60)
@given(MOMENTS, st.sampled_from(list(DAYS)), st.sampled_from(CLOCKS))
def test_every_spelling_reads_back(moments, day, clock):
    clock = " %H:%M:%S" if day == "%Y%m%d" else clock
    texts = [m.strftime(day + clock) for m in moments] + [m.strftime(day) for m in moments]
    parsed = parse(*texts, order=DAYS[day])
    midnights = [datetime(m.year, m.month, m.day) for m in moments]
    assert parsed["value"].to_list() == moments + midnights
    assert parsed["has_time"].to_list() == [True] * len(moments) + [False] * len(moments)


@settings(max_examples=40)
@given(MOMENTS, st.sampled_from([day for day, order in DAYS.items() if order]))
def test_without_an_order_a_date_is_right_or_refused(moments, day):
    texts = pl.Series([moment.strftime(day) for moment in moments])
    assert date_orders_shown(texts) <= {DAYS[day]}
    for moment, (value, error, _) in zip(moments, parse(*texts).rows(), strict=True):
        assert value.date() == moment.date() if value else error in DATE_ORDER_ERRORS


@settings(max_examples=40)
@given(
    MOMENTS,
    st.integers(-48, 56),
    st.sampled_from(["UTC", "America/Chicago", "Asia/Kolkata"]),
    st.sampled_from([datetime.isoformat, lambda m: m.strftime("%a, %d %b %Y %H:%M:%S %z")]),
)
def test_offsets_move_to_the_study_clock(moments, quarters, zone, spell):
    aware = [m.replace(tzinfo=timezone(timedelta(minutes=15 * quarters))) for m in moments]
    expected = [moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for moment in aware]
    assert parse(*map(spell, aware), zone=zone)["value"].to_list() == expected


@settings(max_examples=20)
@given(MOMENTS)
def test_excel_serials(moments):
    days = [(moment - datetime(1899, 12, 30)) / timedelta(days=1) for moment in moments]
    assert parse(*(f"{day:.8f}" for day in days))["value"].to_list() == moments


@settings(max_examples=30)
@given(st.lists(st.text("0123456789-/.:, TZ+apmMar٣", max_size=26) | st.text(), max_size=40))
def test_any_text_gives_a_value_or_an_error(texts):
    for text, (value, error, _) in zip(texts, parse(*texts).rows(), strict=True):
        assert (value is None) != (error is None) or not text.strip()


def test_other_spellings():
    afternoon = datetime(2022, 3, 4, 14, 30)
    texts = [
        "04-MAR-22 02.30.00.000000 PM",
        "04MAR2022:14:30:00",
        "March 4th, 2022 at 2:30 p.m.",
        "4. März 2022 14:30 Uhr",
        "4 mars 2022 14h30",
        "4 de marzo de 2022 14:30",
        "2022年3月4日 14:30",
        "Fri Mar  4 14:30:00 UTC 2022",
        "Fri Mar 04 2022 15:30:00 GMT+0100 (Central European Standard Time)",
        "Mar  4 2022  2:30PM",
        "20220304T143000Z",
        "20220304143000",
        "2022-03-04 09:30 EST",
        "2022-03-04 08:30:00 America/Chicago",
        "2022-03-04T15:30:00+01:00[Europe/Paris]",
        "2022-03-04 15:30:00+01",
        "2022-03-04 15:30:00.0000000 +01:00",
        "2022-03-04T14:30:00.000Z",
        "44624,604166667",
    ]
    assert dict(zip(texts, parse(*texts)["value"], strict=True)) == dict.fromkeys(texts, afternoon)


def test_what_is_no_date():
    texts = ["2022-02-30", "2022-13-01", "0022-03-04", "9999-12-31", "1900-01-01", "100", "2022"]
    texts += ["Mar 2022", "14:30", "2022-03-04 25:00", "2022-03-04 13:00 AM", "31/31/2022", "n/a"]
    texts += ["1646404200", "2022-03-04 10:00 IST", "3/4/5", "2022-03-04 10", "4 Foo 2022"]
    parsed = parse(*texts, order="dmy")
    assert dict(zip(texts, parsed["value"], strict=True)) == dict.fromkeys(texts)
    assert parsed["error"].null_count() == 0


def test_the_study_zone_says_what_its_abbreviation_means():
    moment = datetime(2022, 1, 4, 16, tzinfo=UTC).astimezone(ZoneInfo("America/Chicago"))
    parsed = parse("2022-01-04 10:00 CST", zone="America/Chicago")
    assert parsed["value"][0] == moment.replace(tzinfo=None)


def test_a_date_against_the_order_is_not_turned_round():
    parsed = parse("03/25/2022", "25/03/2022", order="dmy")
    assert parsed["value"].dt.date().to_list() == [None, date(2022, 3, 25)]


@pytest.mark.parametrize("joint", [" ", ", ", " - ", " at "])
def test_a_time_does_not_hide_the_order(joint):
    assert date_orders_shown(pl.Series([f"3/25/2022{joint}2:30:00 PM"])) == {"mdy"}


def test_milliseconds_from_1970_are_read_only_where_the_clock_is_not_in_doubt():
    text = pl.Series([f"{datetime(2022, 3, 4, tzinfo=UTC).timestamp() * 1000:.0f}"])
    assert parse_dates(text, order=None, timezone="UTC")["value"][0] == datetime(2022, 3, 4)
    assert parse_dates(text, order=None, timezone="Asia/Tokyo")["error"][0] == "values.milliseconds"


def test_two_digit_years_that_come_first_prove_nothing():
    texts = ["22/03/04", "22/03/25", "23/01/11"]
    assert date_orders_shown(pl.Series(texts)) == set()
    assert parse(*texts)["value"].null_count() == 3


@pytest.mark.parametrize("texts", [[], [None], [" "]])
def test_nothing_is_no_error(texts):
    assert parse(*texts).select("value", "error").rows() == [(None, None)] * len(texts)
