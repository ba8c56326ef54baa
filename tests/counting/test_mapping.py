"""Names and codes across form versions, drift, and values that cannot be read."""

import pytest

from ndescope.schemas import InputError
from support.studies import counts_of, form, hole, tally_of, warnings_of

FIELDS = """
form_id = ["Form"]
form_version = ["Version"]
inspected_at = ["Date"]
features_inspected = ["Holes", "Features"]
rejected_features = ["Rejected"]
"""
LONG = 'layout = "long"\nname_column = "Field"\nvalue_column = "Value"'


def row(number, version="1", **cells):
    return {"Form": number, "Version": version, "Date": "2022-01-10", "Holes": 10, **cells}


def long_rows(*pairs):
    return [{"Form": 1, "Version": 1, "Field": name, "Value": value} for name, value in pairs]


def test_name_means_what_its_version_says(tmp_path):
    rows = [row(1, "4.1", Flagged="H1", Rejected=""), row(2, "4.10", Flagged="H1, H2")]
    versions = """
    [versions."4.1"]
    reported_features = ["Flagged"]
    [versions."4.10"]
    rejected_features = ["FLAGGED "]
    """
    tally = tally_of(tmp_path, rows, fields=FIELDS, tables=versions)
    assert (tally.counts.crack_like, tally.daily["reported"].item()) == (2, 1)
    flagged = {(n.version, n.field) for n in tally.field_names if n.name == "Flagged"}
    assert flagged == {("4.1", "reported_features"), ("4.10", "rejected_features")}


def test_version_that_matches_no_record_is_warned_of(tmp_path):
    tables = '[versions."4.10"]\nrejected_features = ["Flagged"]'
    tally = tally_of(tmp_path, [row(1, "4.1", Rejected="")], fields=FIELDS, tables=tables)
    assert '[versions."4.10"] matches no record' in warnings_of(tally)[0]


def test_two_names_may_agree_in_other_spellings(tmp_path):
    rows = [row(1, Features="10.0", Rejected="H1, H2", Rejects="h2;h1")]
    fields = FIELDS.replace('["Rejected"]', '["Rejected", "Rejects"]')
    assert counts_of(tally_of(tmp_path, rows, fields=fields)) == (10, 2, 0, 0, 2, 2)


def test_unmapped_name_is_only_a_warning_while_every_field_has_values(tmp_path):
    rows = [row(1, Rejected="H1", Notes="ok", Shift="2", Unused=" ")]
    (warning,) = warnings_of(tally_of(tmp_path, rows, fields=FIELDS, source='ignore = ["shift"]'))
    assert '"Notes"' in warning


@pytest.mark.parametrize(("lists", "warnings"), [(["3", ""], 1), (["3", "4, 17"], 0)])
def test_counts_mapped_as_a_list_are_warned_of(tmp_path, lists, warnings):
    rows = [row(number, Rejected=text) for number, text in enumerate(lists)]
    found = warnings_of(tally_of(tmp_path, rows, fields=FIELDS))
    assert sum("map it as features_rejected" in warning for warning in found) == warnings


def test_results_of_one_form_without_feature_ids_are_warned_of(tmp_path):
    rows = [{"form_id": 1, "inspected_at": "2022-01-10", "result": "reject"}] * 2
    (warning,) = warnings_of(tally_of(tmp_path, rows))
    assert "leave form_id out of [fields]): 2" in warning


def test_names_that_look_like_patterns_or_internal_columns_are_plain_names(tmp_path):
    rows = [row(1, Rejected="H1", **{"*": "a", "^.*$": "b", "line": "c", "source": "d"})]
    fields = FIELDS + 'line = ["*"]\nfate = ["^.*$"]\n"my field" = ["line"]\nsource = ["source"]'
    tables = '[similitude]\nby = ["line", "fate", "my field", "source"]'
    groups = tally_of(tmp_path, rows, fields=fields, tables=tables).groups
    assert [table["value"].item() for table in list(groups.values())[-4:]] == ["a", "b", "c", "d"]


def test_one_late_day_settles_the_date_order_of_its_own_file_only(tmp_path):
    def dated(*dates):
        return [form(day, serial_number=day, inspected_at=day) for day in dates]

    files = {
        "us.csv": dated("03/04/2022", "03/25/2022"),
        "uk.csv": dated("05/06/2022", "25/06/2022"),
    }
    days = tally_of(tmp_path, files).daily["day"].cast(str).to_list()
    assert days == ["2022-03-04", "2022-03-25", "2022-06-05", "2022-06-25"]


REFUSALS = {
    "drift": (
        [row(1, Rejected="H1"), row(2, "2", **{"Rejected Holes": "H9"})],
        {"fields": FIELDS},
        r'line 3, column "Rejected Holes": form version "2" .*\n.* match is rejected_features',
    ),
    "drift in a long file": (
        long_rows(("Date", "2022-01-10"), ("Holes", 10), ("Rejects", "H1")),
        {"fields": FIELDS, "source": LONG},
        r'line 4, column "Rejects".*\nThe likely match is rejected_features',
    ),
    "no column for rejections": (
        {"a.csv": [row(1, Rejected="H1")], "b.csv": [row(2)]},
        {"fields": FIELDS},
        "b.csv: has no column for rejected_features",
    ),
    "names disagree": (
        [row(1, Features=12, Rejected="")],
        {"fields": FIELDS},
        'line 2, column "Features": "12" disagrees with "10" under "Holes"',
    ),
    "names of an own field disagree": (
        [row(1, Rejected="", A="{x}", B="y")],
        {"fields": FIELDS + '"{own}" = ["A", "B"]'},
        '"y" disagrees with "{x}" under "A", and both give {own}',
    ),
    "long rows disagree": (
        long_rows(("Date", "2022-01-10"), ("Holes", 10), ("Rejected", "H1"), ("rejected", "none")),
        {"fields": FIELDS, "source": LONG},
        'line 5, column "rejected": "none" disagrees with "H1"',
    ),
    "long value without a name": (
        long_rows(("Date", "2022-01-10"), ("", "H1")),
        {"fields": FIELDS, "source": LONG},
        'line 3, column "Field": the value "H1" has no name',
    ),
    "long rows with ids of their own": (
        [{**row, "Id": i} for i, row in enumerate(long_rows(("Date", "2022-01-10"), ("Holes", 9)))],
        {"fields": FIELDS, "source": LONG},
        r'column "Id": this column differs in every row.*\n.*ignore = \["Id"\]',
    ),
    "unknown code": (
        [hole(1, "H1"), hole(1, "H2", "RJCT")],
        {"tables": '[values.result]\npass = ["OK"]'},
        r'line 3, column "result": "RJCT" is not a known result.\n'
        r"Add it under \[values.result\] in study.toml \(known: pass, report, reject, OK\)",
    ),
    "fractional count": ([form(1, "1.6")], {}, 'line 2, column "features_inspected": "1.6"'),
    "negative size": ([hole(1, "H1", flaw_size="-1")], {}, 'column "flaw_size": "-1" is negative'),
    "absurd rejections": (
        [form(1, features_rejected=10**7)],
        {},
        '"10000000" is more than one form',
    ),
    "no form id": ([form(1), form(" ")], {}, 'line 3, column "form_id": the value is blank'),
    "unreadable though out of scope": (
        [form(1), form(2, "x", inspected_at="2019-01-01")],
        {"settings": "start = 2021-01-01"},
        'line 3, column "features_inspected": "x"',
    ),
    "both date orders": (
        [form(1, inspected_at="25/03/2022"), form(2, inspected_at="03/25/2022")],
        {},
        "date_order",
    ),
    "all set aside": ([form(1, status="abandoned")], {}, "no inspections .* abandoned 1"),
    "drift under quarantine": (
        [row(1, Rejected="", Rejects="H9")],
        {"fields": FIELDS, "settings": 'on_invalid = "quarantine"'},
        "The likely match is rejected_features",
    ),
}


@pytest.mark.parametrize(("rows", "study", "message"), REFUSALS.values(), ids=REFUSALS)
def test_bad_data_stops_the_run_and_says_where(tmp_path, rows, study, message):
    with pytest.raises(InputError, match=message):
        tally_of(tmp_path, rows, **study)


def test_long_export_that_may_lack_the_rejections_is_warned_of(tmp_path):
    values = {"inspected_at": "2022-01-10", "features_inspected": 5, "inspected_features": "H1,H2"}
    rows = [{"form_id": "1", "Field": name, "Value": value} for name, value in values.items()]
    fields = "\n".join(f'{name} = "{name}"' for name in ["form_id", *values, "features_rejected"])
    source = 'layout = "long"\nname_column = "Field"\nvalue_column = "Value"'
    unseen, blank, unlisted = warnings_of(tally_of(tmp_path, rows, source=source, fields=fields))
    assert "has a value for features_rejected" in unseen
    assert "a blank count of rejections" in blank
    assert "more features inspected than they list" in unlisted
