"""The study file and its conditions: what runs, and how the rest is refused."""

import pytest

from ndescope.flows.steps import counting as steps
from ndescope.flows.steps.problems import Problems
from ndescope.risk.assessment import assess_risk
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from support.studies import (
    check_study,
    exclusion,
    fates_of,
    form,
    tally_of,
    warnings_of,
    write_study,
)

ROWS = [
    form("1", serial_number="007", feature_type="Pass-Through", machine="M1"),
    form("2", 20, serial_number="7", feature_type="bolt", inspected_at="2023-05-01"),
]


def read(folder, **study):
    return steps.read_study(write_study(folder, ROWS, **study), Problems())


CONDITIONS = [
    "Feature_Type in ('slot', 'pass-through') -- any letter case",
    "feature_type like 'pass%' and not feature_type ilike '%BOLT%' and machine is not null",
    "serial_number = '007' and stage = 'initial' and lower(trim(machine)) <> '''; drop x'",
    "year(inspected_at) = 2022 and inspected_at between '2022-01-01' and date '2022-12-31'",
    "regexp_matches(serial_number, '^0+') and try_cast(serial_number as int) % 7 = 0",
    "starts_with(machine, 'M') and length(substr(serial_number, 2)) = 2",
    "case when strftime(inspected_at + interval 1 day, '%m') = '01' then true else false end",
    "date(inspected_at) = '2022-01-10' and dayname(inspected_at) = 'Monday'"
    " and not list_contains(['7'], serial_number) and machine = any(['M1'])"
    " and string_split(feature_type, '-')[1] = 'Pass' and serial_number[1:2] = '00'",
]


def test_each_condition_excludes_the_first_record_only(tmp_path):
    # One run tries them all, each on a copy of the rows under a part number of its own.
    parts = {f"p{number}": where for number, where in enumerate(CONDITIONS)}
    rows = [r | {"form_id": p + r["form_id"], "part_number": p} for p in parts for r in ROWS]
    tables = "".join(exclusion(f"part_number = '{p}' and {w}", p) for p, w in parts.items())
    tally = tally_of(tmp_path, rows, tables=tables)
    assert fates_of(tally) == {**dict.fromkeys(parts, 1), "counted": len(parts)}
    assert tally.counts.inspections == 20 * len(parts)


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("form_id in (select form_id from records)", "holds a query"),
        ("exists (from 'rulings.csv')", "holds a query"),
        ("length(read_text('study.toml')) > 0", "may not use"),
        ("getenv('HOME') = ''", "may not use"),
        ("random() < 0.5", "may not use"),
        ("inspected_at < current_date", "may not use"),
        ("row_number() over () = 1", "may not use"),
        ("count(*) > 1", "may not use"),
        ("columns(*) is null", "may not use"),
        ("true; drop table records", "is not one condition"),
        ("true) or (true", "is not valid SQL"),
        ("feature_typ = 'bolt'", "Did you mean feature_type"),
        ('feature_type = "bolt"', "single quotes"),
        ("material = 'steel'", "not a mapped field"),
        ("serial_number = 7", "007 is not 7"),
        ("machine < 0.25", r"number\(machine\)"),
        ("status = 'Void'", "complete, abandoned"),
        ("features_inspected", "is not true or false"),
        ("lower(features_inspected) = 'a'", "cannot run"),
    ],
)
def test_condition_is_refused_before_it_runs(tmp_path, where, words):
    with pytest.raises(
        InputError, match=f'(?s)study.toml, line 21: the exclusion "left_out".*{words}'
    ):
        read(tmp_path, tables=exclusion(where))


def test_time_with_an_offset_in_a_condition_is_set_against_the_studys_clock(tmp_path):
    # Midnight in Tokyo is 15:00 UTC.
    tables = exclusion("inspected_at = '2022-01-09 15:00+00'::timestamptz")
    tally = tally_of(tmp_path, ROWS, settings='timezone = "Asia/Tokyo"', tables=tables)
    assert tally.counts.inspections == 20


def test_own_fields_may_resemble_a_field_and_idle_codes_are_only_warned_of(tmp_path):
    rows = [form("1", feature_dia="0.25", features_repaired="1", reworked_features="H1")]
    (warning,) = warnings_of(tally_of(tmp_path, rows, tables='[values.result]\npass = ["OK"]'))
    assert "lacks result" in warning


def test_fault_in_the_only_source_is_reported_once(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, source='layout = "tall"')
    assert len(refusal.value.problems) == 1


def test_condition_that_fails_on_a_record_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"fails on a record.*M1"):
        tally_of(tmp_path, ROWS, tables=exclusion("machine::int > 5"))


def test_idle_and_cherry_picking_exclusions_are_warned_of(tmp_path):
    rows = [*ROWS, form("3", rejected_features="H1")]
    tables = exclusion("machine = 'M9'", "idle") + exclusion("len(rejected_features) > 0", "picky")
    idle, picky = warnings_of(tally_of(tmp_path, rows, tables=tables))
    assert '"idle" set no record aside' in idle
    assert '"picky" picks records by what the inspection found' in picky


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"settings": "strat = 2021-01-01"},
            "line 3: study.strat is not a known key.\nDid you mean start",
        ),
        ({"settings": "start = 2021"}, 'line 3: study.start cannot be "2021"'),
        ({"settings": "confidence = 95"}, 'line 3: study.confidence cannot be "95"'),
        ({"settings": 'timezone = "Mars"'}, "IANA zone"),
        ({"settings": "matrix = [0.1, 0.01, 0.2, 0.3]"}, "four rising probabilities"),
        ({"settings": "start = 2022-01-01\nend = 2021-01-01"}, "is after end"),
        ({"settings": "start = yesterday"}, "line 3: this is not valid TOML"),
        ({"settings": 'adjudications = "gone.csv"'}, "gone.csv"),
        ({"source": 'layout = "long"'}, "needs name_column and value_column"),
        ({"fields": 'form_id = "a"\nresult = "b"'}, "lacks inspected_at"),
        ({"fields": 'form_id = "a"\nfeatures_inspected = "b"'}, "no way to see a rejection"),
        ({"tables": 'reported_feature = ["x"]'}, "line 18: .* nearly.\nWrite reported_features"),
        ({"tables": '[values.stage]\nhoned = ["x"]'}, 'line 19: "honed" is not a stage code'),
        ({"tables": '[values.stage]\ninitial = ["x"]\npost_hone = ["X"]'}, "cannot mean both"),
        ({"tables": '[versions."2"]\nstage = ["x"]'}, "lacks form_version"),
        ({"tables": exclusion("true") * 2}, 'already named "left_out"'),
        ({"tables": '[similitude]\nby = ["shift"]'}, '"shift" is not a mapped text field'),
    ],
)
def test_bad_study_file_is_refused_with_its_line(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **study)


def test_check_lists_problems_of_every_kind_at_once_and_writes_nothing(tmp_path, cli):
    files = {"a.csv": [form("1", "ten"), form("2", stage="audit")], "b.csv": [form("3", "1.5")]}
    rulings = [{"decision": "cleared", "reason": ""}]
    study = write_study(tmp_path, files, tables=exclusion("nope = 1"), rulings=rulings)
    before = sorted(tmp_path.rglob("*"))
    status, said = cli("check", study)
    assert status == 2
    assert all(word in said for word in ['"nope"', "no reason", '"ten"', '"audit"', '"1.5"'])
    assert sorted(tmp_path.rglob("*")) == before


def test_result_does_not_name_the_study_file_that_a_warning_points_at(tmp_path):
    study = write_study(tmp_path, [form("1")], tables=exclusion("part_number = 'Z'"))
    result = assess_risk(check_study(study), load_study(study))
    assert result.warnings[0].startswith('The study file, line 19: The exclusion "left_out" set')
    assert result.findings[0].place.file == str(study)
