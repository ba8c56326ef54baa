"""Computed columns, limits, exclusions and hones. Oracle: what each cell says as it is written."""

import json
from pathlib import Path

import polars as pl
import pytest

from ndescope.flows import run_study
from ndescope.ingest.expressions import (
    fields_cast_to_numbers,
    number_columns,
    record_conditions,
    source_expressions,
    sql_on_records,
    value_columns,
)
from ndescope.ingest.shaping.computed import check_expressions, inferred_mark, with_computed
from ndescope.ingest.text_batch import TextBatch, TextColumn
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import Study, StudyFile
from ndescope.schemas.toml_file import parse_toml
from ndescope.sql.rulebook import Condition, check_conditions
from support.shapes import (
    CODES,
    PER_HOLE,
    STAGED,
    UNIT,
    computed,
    table,
    with_semicolons,
    write_files,
)
from support.studies import counts_of, exclusion, form, tally_of

DIA = 'dia = ["Dia"]\n'
NO_RESULT = UNIT + 'feature_id = ["Hole"]\n'
PASS = ("post_hone", "Accept")


def hone(invalid):
    return f'[hone]\nreason = "Oversize"\ninvalid = """{invalid} """\n'


def limit(reject):
    return f'[sources.limits]\nreject = """{reject} """\n'


def study_with(source="", tables=""):
    fields = STAGED + DIA + 'flaw_size = ["Size"]\nfeatures_reported = ["N"]\n'
    fields += 'reported_features = ["R"]'
    text = f'[study]\ntitle = "T"\n[[sources]]\npath = "a"\n{source}\n[fields]\n{fields}\n{tables}'
    return StudyFile(parse_toml(text, Study, "study.toml"), Path("study.toml"), text)


def computed_from(expression, *texts):
    places = pl.DataFrame({"source": "et.csv", "line": range(2, 2 + len(texts))})
    batch = TextBatch(places, [TextColumn("V", pl.Series(texts), places)])
    expressions = source_expressions(study_with(computed(expression)), 0)
    return with_computed(batch, expressions, None).columns[-1].text.to_list()


def condition(where):
    (parsed,), _ = record_conditions(study_with(tables=exclusion(where)))
    return parsed


@pytest.mark.parametrize(
    ("mark", "texts", "numbers"),
    [
        ('decimal = ","', ["6,350", "1.250", ""], [6.35, 1250, None]),
        ('decimal = "."', ["6,350", "1.250", ""], [6350, 1.25, None]),
        ("", ["6,350", "1.250", "0,263"], [6.35, 1250, 0.263]),
        ("", ["6,350", "1.250", "0.263"], [6350, 1.25, 0.263]),
        ("", ["1 250", "1.250", "\u22122"], [1250, 1.25, -2]),
    ],
)
def test_number_means_the_same_in_all_four_places(mapped, mark, texts, numbers):
    fields = NO_RESULT + 'stage = ["Stage"]\nx = ["X"]\n' + DIA + 'again = ["Dia again"]'
    tables = exclusion("number(dia) > 7") + hone("number(again) > 7")
    files = table(["Stage", "Dia", "Dia again"], *(["post_hone", t, t] for t in texts))
    source = f"{mark}\n{computed('number(Dia)')}\n{limit('Dia > 7')}"
    records, _ = mapped(with_semicolons(files), source, fields, tables)
    assert records["own_x"].cast(float).to_list() == numbers
    assert records["number(dia)"].to_list() == records["number(again)"].to_list() == numbers
    assert (records["result"] == "reject").to_list() == [n and n > 7 for n in numbers]


@pytest.mark.parametrize(
    ("source", "tables"),
    [
        (computed("number(Dia)"), ""),
        (limit("Dia > 7"), ""),
        ("", exclusion("number(dia) > 7")),
        ("", hone("coalesce(number(dia), 0) > 7")),
    ],
    ids=["computed", "limit", "exclusion", "hone"],
)
def test_text_that_is_no_number_or_could_be_two_stops_the_run_at_its_cell(findings, source, tables):
    # To take a hone's size for a blank would let it clear a crack, so that is not offered.
    as_blank = [] if "[hone]" in tables else ["0.263 in"]
    for text, fixes in (("0.263 in", as_blank), ("6,350", [".", ","])):
        files = table(["Stage", "Result", "Dia"], [*PASS, "7"], [*PASS, text], [*PASS, "nan"])
        (error,) = findings(files, source, STAGED + DIA, CODES + tables)
        assert (error.code, error.values["count"]) == ("expressions.not_a_number", 2)
        assert f'data/et.csv, line 3, column "Dia": "{text}"' in str(error)
        assert [edit.value for (edit,) in error.fixes] == fixes


def test_the_rule_on_hones_reads_only_reinspections(mapped, refusal):
    files = table(["Result", "After", "Dia"], ["Accept", "", "n/a"], ["Reject", "Accept", "0,3 in"])
    files = with_semicolons(files)
    fields, size = PER_HOLE + DIA + 'post_hone_result = ["After"]', "number(rtrim(dia, 'in')) > 1"
    records, _ = mapped(files, "", fields, CODES + hone(size))
    assert records["number(RTRIM(dia, 'in'))"].to_list() == [None, 0.3, 0.3]
    assert 'line 2, column "Dia"' in refusal(files, "", fields, CODES + exclusion(size))


def test_a_field_keeps_the_decimal_mark_and_the_place_of_its_own_column(mapped, refusal):
    files = table(["Result", "Tool", "Bore"], ["Accept", "T1", ""], ["Accept", "T2", ""])
    files["tools.csv"] = [["Tool", "Dia"], ["T2", "6,350"], ["T1", "1.250"]]
    lookup = '[[sources.lookups]]\npath = "data/tools.csv"\non = "Tool"\ndecimal = ","'
    size = exclusion("number(case when feature_id <> '9' then dia end) > 7")
    study = ('decimal = "."\n' + lookup, PER_HOLE + 'dia = ["Bore", "Dia"]', CODES + size)
    records, _ = mapped(files, *study)
    assert records.select("^number.*$").to_series().to_list() == [1250, 6.35]
    files["tools.csv"][1][1] = "worn"
    assert 'tools.csv, line 2, column "Dia": "worn"' in refusal(files, *study)
    files["et.csv"][1][-1] = "1.250"
    assert "may have different decimal marks" in refusal(files, *study)


def test_the_columns_of_one_expression_prove_the_mark_for_each_other(mapped, refusal):
    files = table(["Result", "Dia", "Max"], ["Accept", "6,350", "0,5"])
    study = (PER_HOLE + DIA + 'most = ["Max"]', CODES + exclusion("number(dia) > number(most)"))
    records, _ = mapped(files, limit("Dia between Max and 7"), *study)
    assert records.select("number(dia)", "result").row(0) == (6.35, "reject")
    files = table(["Result", "Dia", "Max"], ["Accept", "1.250", "9"], ["Accept", "980", "9"])
    assert "thousands separator" in refusal(with_semicolons(files), "", *study)


def test_a_cast_that_misreads_a_hone_is_warned_of_and_its_fix_reads_the_number(findings, fixed):
    rows = [["initial", "Reject", "0,25"], *([*PASS, t] for t in ("", "1", "0,263", "125.000"))]
    tables = CODES + hone("try_cast(dia as double) > 0.257")
    (warning,) = findings(table(["Stage", "Result", "Dia"], *rows), "", STAGED + DIA, tables)
    assert (warning.place.line, warning.values["count"]) == (5, 2)
    assert "a hone may be judged wrongly" in str(warning)
    assert fixed(warning.fixes[0])["number(dia)"].to_list() == [0.25, None, 1, 0.263, 125_000]


@pytest.mark.parametrize(
    ("where", "fields"),
    [
        ("dia::decimal(5, 3) > 1 or try_cast(dia as float) > 2", ["dia"]),
        ("try_cast(serial_number as int) = 7", []),
        ("flaw_size::double > 1 and try_cast(trim(dia) as double) > 1", []),
    ],
)
def test_only_casts_of_text_fields_to_fractions_are_checked(where, fields):
    assert fields_cast_to_numbers(condition(where))[0] == fields


@pytest.mark.slow
def test_number_decides_the_counts_on_every_night(tmp_path, monkeypatch):
    monkeypatch.setattr("ndescope.flows.steps.descope.render_report", lambda *_, **__: "")
    sizes = {"1": "0,263", "2": "0,257", "3": "9,525"}
    rows = [["A", "7", "2024-03-14", hole, "Reject", "Accept", dia] for hole, dia in sizes.items()]
    header = ["Part No", "S/N", "Date", "Hole", "Result", "After", "Dia"]
    fields, tables = PER_HOLE + DIA + 'post_hone_result = ["After"]', CODES

    def night(rows, tables):
        study = write_files(tmp_path, {"et.csv": [header, *rows]}, 'decimal = ","', fields, tables)
        counts = counts_of(run_study(study, tmp_path / "out"))
        return counts[0], counts[-1]

    tables += hone("number(dia) - 0.25 > 0.007")
    assert night(rows, tables) == (3, 2)
    tables += exclusion("number(trim(dia)) > 9")
    assert night(rows, tables) == (2, 1)
    # A rejection that was excluded stays so when it leaves the export.
    assert night(rows[:2], tables) == (2, 1)
    rules = json.loads((tmp_path / "out/result.json").read_bytes())["audit"]["rules"]
    assert '\\"number(TRIM(dia))\\" > 9' in json.dumps(rules)


@pytest.mark.parametrize(
    ("where", "sql"),
    [
        ("NUMBER(Dia) >= 2 * flaw_size", '"number(dia)" >= 2 * flaw_size'),
        ("number(dia) - 1 = 0", 'ROUND("number(dia)" - 1, 12) = 0'),
        (
            "dia like 'a%' and dia < 'b'",
            "\"own_dia\" COLLATE nocase LIKE 'a%' AND \"own_dia\" COLLATE nocase < 'b'",
        ),
        ("flaw_size in (1) or length(dia) = 1", 'flaw_size IN (1) OR LENGTH("own_dia") = 1'),
        (
            "status = 'Complete' and updated_at is null",
            "status COLLATE nocase = 'Complete' AND updated_at IS NULL",
        ),
        (
            "number(dia) > 0 or prefix(dia, 'number')",
            """"number(dia)" > 0 OR PREFIX("own_dia", 'number')""",
        ),
        ("number(trim(dia, 'in')) > 0", """"number(TRIM(dia, 'in'))" > 0"""),
        ("stage = dia", 'stage COLLATE nocase = "own_dia" COLLATE nocase'),
        (
            "dia || 1 = lpad(dia, length(dia), '0')",
            '"own_dia" || 1 = LPAD("own_dia", LENGTH("own_dia"), \'0\')',
        ),
    ],
)
def test_the_sql_of_a_condition(where, sql):
    assert sql_on_records(condition(where)) == sql


def test_calls_that_differ_only_in_letter_case_have_columns_of_their_own():
    where = "number(trim(dia, 'a')) + number(trim(dia, 'A')) + number(trim(DIA, 'a')) > 0"
    assert len({name.lower() for name in number_columns(study_with(tables=hone(where)))}) == 2


@pytest.mark.parametrize(
    ("where", "code"),
    [
        ("number(dia, ',') > 1", "number_arguments"),
        ("number(lpad(dia, length(dia), '0')) > 1", "pad_width"),
        ("number(lower(flaw_size)) > 1", "cannot_run"),
        ("number(diam) > 1", "unknown_field"),
        ("other.dia = '1'", "unknown_field"),
        ("dia between 1 and 2", "text_with_number"),
        ("stage = 'honed'", "not_a_code"),
        ("true; true", "not_one"),
        ("1 = " + " " * 20_000 + "1", "too_long"),
        ("number(dia)", "not_boolean"),
    ],
    ids=lambda text: text[:20],
)
def test_a_condition_that_is_refused(where, code):
    with pytest.raises(InputError, match="line 19: the rule on hones") as stop:
        check_conditions(study_with(tables=hone(where)))
    assert [error.code for error in stop.value.findings] == [f"expressions.{code}"]


def test_conditions_are_told_apart_and_their_names_must_differ():
    tables = hone("null") + exclusion("flaw_size > 1") + exclusion("result = 'pass'", "b")
    tables += exclusion("number(dia) > 1", "c")
    exclusions, invalid = check_conditions(study_with(tables=tables))
    assert ([each.reads_findings for each in exclusions], invalid.sql) == (
        [True, True, False],
        "NULL",
    )
    with pytest.raises(InputError, match="already named"):
        check_conditions(study_with(tables=exclusion("true") * 2))


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (computed("(select 1)"), 'line 7: the computed column "X" holds a query'),
        (computed("lag(V) over ()"), "may not use"),
        (computed("sum(number(V))"), "may not use"),
        (computed("getenv('HOME')"), "may not use"),
        (computed("current_date"), "may not use"),
        (computed("repeat(V, 1000000000)"), "may not use"),
        (computed("lpad(V, 1000000000, 'x')"), "could make a text of more than"),
        (computed("lpad(V, length(V), 'x')"), "not a plain number"),
        (computed("null::int[100000]"), "array of a fixed size"),
        (computed("V > Hole"), "9 is greater than 50"),
        (computed("(V) >= '50'"), "9 is greater than 50"),
        (computed("V + 1"), "write number("),
        (computed("abs(1, 2)"), "Write one expression"),
        (computed("t.V"), "another table"),
        (limit("1 > 0"), "names no column"),
        (limit("V + 1"), "is not true or false"),
    ],
)
def test_an_expression_that_is_refused_before_any_file_is_read(source, said):
    with pytest.raises(InputError) as stop:
        check_expressions(study_with("\n" + source), 0)
    assert said in str(stop.value)


@pytest.mark.parametrize(
    "text", ["V < 'm'", "V < lower(W)", "length(V) < 5", "trim(V, '5') = W", "V < '5' || W"]
)
def test_text_may_be_put_in_order_with_other_text(text):
    assert len(source_expressions(study_with(computed(text)), 0)) == 1


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ("Vee", 'names "Vee", which no table of this source has'),
        ("number(V)", 'et.csv, line 3, column "V": "x" is not a number'),
        ("cast(V as int)", 'et.csv, line 3: the computed column "X" fails here ("V" is "x")'),
        ("replace(" * 9 + "V" + ", '1', '1111111111')" * 9, "could make a text of more than"),
    ],
    ids=lambda text: text[:14],
)
def test_an_expression_that_is_refused_on_its_rows(refusal, expression, said):
    files = table(["V", "Result"], ["1", "Accept"], ["x", "Accept"], ["y", "Accept"])
    assert said in refusal(files, computed(expression))


def test_computed_values(mapped):
    expected = {
        "case when V = 'nr' then 0 else number(V) * 2 end": ["0", "3"],
        "number(replace(V, 'NR', '0,1')) + 0.2": ["0.3", "1.7"],
        "_file || ' ' || lower(V)": ["et.csv nr", "et.csv 1,5"],
        "nullif(V, 'NR')": [None, "1,5"],
        "number(regexp_extract(V, ',5 ?') || '') + number(length(V)) + number(' 0,25 ')": [
            None,
            "3.75",
        ],
        "number(X1) * 1234567890123": ["370370367037", "2098765413210"],
        "interval 1 day": ["1 day", "1 day"],
        "'2024-03-14 10:00+02'::timestamptz": ["2024-03-14 08:00:00+00"] * 2,
    }
    source = 'decimal = ","\n[sources.computed]\n'
    source += "".join(f'X{n} = """{text} """\n' for n, text in enumerate(expected))
    fields = PER_HOLE + "".join(f'x{n} = ["X{n}"]\n' for n in range(len(expected)))
    records, _ = mapped(table(["V", "Result"], ["NR", "Accept"], ["1,5", "Accept"]), source, fields)
    assert [column.to_list() for column in records.select("^own_.*$")] == list(expected.values())


def test_limits_compare_numbers_and_never_pass_a_blank(mapped):
    rows = [
        ("9", "0", "50"),
        ("100", "", "50"),
        ("9", "", "50"),
        ("", "0", "50"),
        ("30", "0", "50"),
    ]
    limits = limit('"V" >= "Max" or "V" < "Min"') + "report = '\"V\" >= 25'"
    records, warnings = mapped(table(["V", "Min", "Max"], *rows), limits, NO_RESULT)
    assert records["result"].to_list() == ["pass", "reject", None, None, "report"]
    assert "blank reading or limit, and so no result: 2" in warnings


def test_a_blank_reading_does_not_pass_even_if_the_limit_comes_out_false(mapped):
    rows = [("9", "9"), ("9", ""), ("", "9"), ("70", "0")]
    limits = limit("V >= 50 and V / nullif(Depth, 0) >= 5")
    records, _ = mapped(table(["V", "Depth"], *rows), limits, NO_RESULT)
    assert records.select("result", "features").rows() == [("pass", 1), *[(None, 0)] * 3]


def test_the_worse_of_a_stated_result_and_the_limits_stands(mapped):
    rows = [("60", "Accept"), ("9", "Reject"), ("", "Accept"), ("9", "")]
    records, _ = mapped(table(["V", "Result"], *rows), limit("V >= 50"))
    assert records["result"].to_list() == ["reject", "reject", "pass", "pass"]


def test_a_reading_at_its_limit_is_not_moved_by_binary_arithmetic(mapped):
    assert 0.263 - 0.25 != 0.013 or 0.25 - 0.237 != 0.013
    files = table(["V"], ["0.263"], ["0.237"], ["0.2629"])
    records, _ = mapped(files, limit("abs(V - 0.25) >= 0.013"), NO_RESULT)
    assert records["result"].to_list() == ["reject", "reject", "pass"]


def test_a_reading_that_is_no_number_or_has_no_column_stops_the_run(refusal):
    study, files = (limit("Amp >= 50"), NO_RESULT), table(["Amp"], ["9"], ["<5"])
    assert 'et.csv, line 3, column "Amp": "<5" is not a number' in refusal(files, *study)
    files = table(["Amp"], ["9"]) | {"new.csv": table(["Amplitude"], ["70"])["et.csv"]}
    assert "new.csv: has no column for result" in refusal(files, *study)


@pytest.mark.parametrize(
    "growing",
    [
        "V || V || V || V",
        "concat(V, V, V, V)",
        "concat_ws(V, 'a', 'a', 'a', 'a', 'a')",
        "replace(V, 'a', 'bbbb')",
        "replace(V, left(V, 1), 'bbbb')",
        "regexp_replace(V, '(.*)', '\\1\\1\\1\\1')",
        "regexp_replace(V, 'a', 'bbbb', 'g')",
        "regexp_replace(V, '(.*)', lower('\\1\\1\\1\\1'))",
        "regexp_replace(V, '(.*)', '\\1' || '\\1\\1\\1')",
        "[V, V, V, V]::text",
        "(V, V, V, V)::text",
        "array_to_string(string_split(V, ''), 'bbbb')",
        "strftime(date '2024-09-01', '" + "%B" * 200 + "')",
    ],
    ids=lambda text: text[:30],
)
def test_text_that_would_pass_the_limit_is_refused_before_it_is_made(monkeypatch, growing):
    # Each makes more than 16 times this from 500 letters.
    monkeypatch.setattr("ndescope.ingest.shaping.computed.MAX_CELL_LENGTH", 100)
    with pytest.raises(InputError, match="could make a text of more than"):
        computed_from(growing, "a" * 500, "a")


@pytest.mark.parametrize(
    "bounded",
    [
        "replace(V, 'a', 'b')",
        "regexp_replace(V, 'a', 'bbbb')",
        "regexp_replace(V, 'a')",
        "upper(V) || V || V",
        "replace(V, 'aaaa', 'bbbb')",
    ],
)
def test_text_that_cannot_pass_the_limit_is_made(monkeypatch, bounded):
    monkeypatch.setattr("ndescope.ingest.shaping.computed.MAX_CELL_LENGTH", 100)
    assert len(computed_from(bounded, "a" * 500)[0]) <= 1600


@pytest.mark.parametrize(
    ("rows", "source"),
    [
        (9, "[sources.limits]\nreject = 'number(V || V) > 1'"),
        (3, "[sources.computed]\nA = 'upper(V)'\nB = 'lower(V)'"),
    ],
    ids=["one expression", "two columns together"],
)
def test_computed_text_has_a_limit_in_all(refusal, monkeypatch, rows, source):
    monkeypatch.setattr("ndescope.ingest.shaping.computed.MAX_COMPUTED_BYTES", 1000)
    files = table(["V", "Result"], *[["a" * 200, "Accept"]] * rows)
    assert "of text at once" in refusal(files, source)


def test_one_small_table_proves_nothing_about_the_numbers_of_another(mapped, refusal):
    def sized(*sizes):
        rows = (["Accept", size] for size in sizes)
        return with_semicolons(table(["Result", "Dia"], *rows))["et.csv"]

    files = {f"{n}.csv": sized("6,350", "0.5") for n in range(8)}
    study = ("", PER_HOLE + DIA, CODES + exclusion("number(dia) > 7"))
    records, _ = mapped(files | {"de.csv": sized("6,350", "0,5")}, *study)
    assert records["number(dia)"].to_list() == [6350, 0.5] * 8 + [6.35, 0.5]
    assert 'de.csv, line 2, column "Dia"' in refusal(files | {"de.csv": sized("6,350")}, *study)


def test_a_stated_mark_holds_for_a_cast_and_for_a_field_that_stands_in_for_a_blank(mapped):
    files = table(["Result", "Old", "Dia"], ["Accept", "", "1.250"])
    where = "number(coalesce(old, dia)) > try_cast(dia as double)"
    study = ('decimal = ","', PER_HOLE + DIA + 'old = ["Old"]', CODES + exclusion(where))
    records, warnings = mapped(files, *study)
    assert records["number(COALESCE(old, dia))"].to_list() == [1250]
    assert 'the cast in the exclusion "left_out": 1.' in warnings


@pytest.mark.parametrize(
    "argument",
    [
        "case when stage = 'initial' then dia end",
        "case stage when feature_id then trim(dia) end",
        "if(flaw_size, dia, '')",
    ],
)
def test_a_column_that_is_only_tested_gives_number_no_text(argument):
    assert value_columns(condition(f"number({argument}) > 1").tree) == ["dia"]


def test_a_column_with_a_stated_mark_proves_nothing_about_the_others():
    stated = TextColumn("A", pl.Series(["0,5"]), pl.DataFrame(), decimal=",")
    others = [TextColumn("B", pl.Series([value]), pl.DataFrame()) for value in ("0.5", 1)]
    assert inferred_mark([stated, *others]) == "."


@pytest.mark.parametrize("where", ["features_reported > 0", "len(reported_features) > 0"])
def test_a_condition_on_indications_reads_what_was_found(where):
    assert Condition(condition(where), "").reads_findings


def test_an_expression_may_be_as_long_as_the_limit():
    assert source_expressions(study_with(computed("Number".ljust(19_999))), 0)[0].inputs == [
        "Number"
    ]


def test_a_limit_rounds_even_the_arithmetic_of_its_constants():
    (parsed,) = source_expressions(study_with(limit("V >= 1 / 3")), 0)
    assert "ROUND(1 / 3, 12)" in parsed.tree.sql(dialect="duckdb")


SIZES = ("4,5", "6,25", "4.750", "")
THICK = exclusion("number(size) > 20")


@pytest.mark.parametrize(
    ("sizes", "study", "expected"),
    [
        (SIZES[:3], {"tables": THICK}, [("shaping.stray_thousands", 4)]),
        (("4.5", "6.25", "4,750"), {"tables": THICK}, [("shaping.stray_thousands", 4)]),
        (
            SIZES[:3],
            {"source": "computed = { Twice = '2 * number(size)' }"},
            [("shaping.stray_thousands", 4)],
        ),
        (("980,5", "1.200", "4.750", "1"), {"tables": THICK}, []),
        (("4,5", "60", ""), {"tables": THICK}, [("expressions.blank", 4)]),
        (("4", "7"), {"tables": exclusion("size > '6'")}, [("expressions.ordered_as_text", 20)]),
        (("4", "7"), {"tables": exclusion("serial_number > '0'")}, []),
    ],
)
def test_size_that_may_be_misread_is_warned_of_at_its_line(tmp_path, sizes, study, expected):
    rows = [form(str(n), serial_number=n, size=size) for n, size in enumerate(sizes)]
    findings = tally_of(tmp_path, rows, **study).findings
    assert [(each.code, each.place.line) for each in findings] == expected


def test_forms_that_are_mapped_together_show_a_condition_their_decimal_mark(mapped):
    def sized(dia):
        return [["Date:", "2024-03-14"], [], ["Hole", "Result", "Dia"], ["1", "Accept", dia]]

    files = with_semicolons({f"{n}.csv": sized("0,5" if n else "1,250") for n in range(9)})
    tables = CODES + exclusion("number(dia) > 1")
    records, _ = mapped(files, 'layout = "form"', PER_HOLE + DIA, tables)
    assert records["number(dia)"].to_list() == [1.25] + [0.5] * 8


def test_only_an_exclusion_warns_of_a_blank_and_only_in_a_first_inspection(findings):
    rows = [["initial", "Reject", "1"], [*PASS, ""], ["initial", "Accept", ""], [*PASS, ""]]
    tables = CODES + exclusion("number(dia) > 7") + hone("number(dia) > 7")
    found = findings(table(["Stage", "Result", "Dia"], *rows), "", STAGED + DIA, tables)
    (blank,) = (each for each in found if each.code == "expressions.blank")
    assert (blank.values["name"], blank.place.line, blank.values["count"]) == ("left_out", 4, 1)
